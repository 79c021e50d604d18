"""
Separate three sounds
=====================

Three sounds are hidden among 17 heavy-tailed noises, as in the study of Virta and Nordhausen. Here
the sounds are a synthetic siren, chord and vowel, at 8 kHz.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import chirp, lfilter

from sklearn_sos import SOBIDimension
from sklearn_sos.datasets import mix_with_noise

seconds = np.arange(10_000) / 8000
sounds = {
    "siren": chirp(seconds, 600, seconds[-1], 900),
    "chord": sum(np.sin(2 * np.pi * pitch * seconds) for pitch in (131, 165, 196)),
    "vowel": lfilter([1], [1, -1.3, 0.9], np.arange(10_000) % 67 == 0),
}
X, sources, _ = mix_with_noise(np.column_stack(list(sounds.values())), 17, random_state=0)

sobi = SOBIDimension(refine=True).fit(X)
found = sobi.transform(X)
correlations = sources[:, :3].T @ found / len(X)
print(f"{sobi.n_components_} signals among {X.shape[1]} microphones")
print("Correlation of each sound with its source:", np.abs(correlations).max(axis=1).round(4))

# %%
figure, panels = plt.subplots(3, 2, figsize=(9, 5), sharex=True, layout="constrained")
milliseconds = 1000 * seconds[:300]
for number, (name, (left, right)) in enumerate(zip(sounds, panels, strict=True)):
    left.plot(milliseconds, X[:300, number], color="0.4", linewidth=0.8)
    right.plot(milliseconds, found[:300, np.abs(correlations[number]).argmax()], linewidth=0.9)
    left.set(ylabel=f"microphone {number}", yticks=[])
    right.set(ylabel=name, yticks=[])
panels[0, 0].set_title("Three of the 20 mixtures")
panels[0, 1].set_title("The sources that are kept")
figure.supxlabel("milliseconds")
plt.show()

"""The constants that were fitted, on simulated degradations of photographs, fluorescence images and scans.

They are for an image of range 1, with noise of level `sigma`. `gain` is the share of white noise's
power that a blur passes. `python -m benchmarks.constants` shows how near the best each one is.
"""

# L0's weight is a multiple of sigma^2. For denoising it is per axis: in 2D, a threshold of 2.6 sigma.
L0_DENOISE = 1.75
L0_DEBLUR = 3.5
L0_DEBLUR_GROUPED = 5.0
L0_MRI = 2.5
L0_COLOUR_POWER = 0.7

# L0's splitting penalty sets its threshold. Under a blur it is factor * gain^power * sigma^power.
L0_PENALTY_2D = 210.0
L0_PENALTY_3D = 350.0
L0_PENALTY_GROUPED = 0.6
L0_PENALTY_GAIN_POWER = 1.3
L0_PENALTY_SIGMA_POWER = 1.4
L0_PENALTY_MRI = 3.5

# Unfolding with coils amplifies the noise's power. Weights rise with a power of that, L0's penalty in step.
MRI_AMPLIFICATION_POWER = 0.4
MRI_MOST_DAMPING = 6.0

# TV's weight is factor * sigma * (sigma / 0.05)^power, or under a blur factor * gain^0.5 * sigma^power.
TV_DENOISE = 0.7
TV_DENOISE_POWER = 0.25
TV_DEBLUR = 6.0
TV_DEBLUR_POWER = 1.6
TV_MRI = 0.15
TV_COLOUR_POWER = 0.3
FRAMELET_L1_DENOISE = 1.6  # times TV's
HYBRID_RISE = 0.7  # of the weight, for each sigma of the L1 term

# The prior on the root, against the likelihood of photon counts. Under a blur its weight is
# factor * width^power / contrast^power. In a stack the PSF's gain over its focal plane's replaces the width.
ROOT_2D = 0.45
ROOT_2D_WIDTH_POWER = 0.45
ROOT_2D_CONTRAST_POWER = 0.28
ROOT_3D = 0.2
ROOT_3D_CONTRAST_POWER = 0.07
ROOT_3D_FOCUS_POWER = 0.29
ROOT_DENOISE = 0.9
# A difference along an axis counts with this power of its inverse spacing.
ROOT_3D_SPACING_POWER = 0.5

# TV's weight among impulses under a blur: first, last, and what two kinds of misfit add.
IMPULSE_FIRST = 1.2
IMPULSE_LAST = 0.015
IMPULSE_UNDETECTED = 0.25
IMPULSE_NOISE = 0.055

# The closing step among impulses.
SOUND_SIGMA = 0.003  # the least noise that it assumes
SOUND_WIDTH = 1.5  # a sound pixel's squared misfit, times the noise's variance
SOUND_EDGES = 0.02  # what an edge adds to that with no blur, times its squared height

# The Wiener step.
WIENER_DAMPING = 0.3  # of a blur's inverse, times sigma
WIENER_CAUTION = 1.3  # times the noise's variance, as the pilot holds some noise too
WIENER_LIKENESS = 0.8  # patches within this many noise energies are stacked
WIENER_LIKENESS_BLURRED = 6.0  # an inverted blur's noise leaves single patches too little to go by
COARSE_LIKENESS = 3.0  # the same, at half the size and below

# Pooling a film's frames: a neighbour's weight falls by e for so many frames, and so steeply with its misfit.
FILM_MEMORY = 10.0
FILM_STEEPNESS = 2.0

# MRI across time. The threshold on changes, in sigmas, and its split's penalty over L0's: each for a sparse
# scan and for a full one. Then what is left of a tied frame's own weight.
CINE_THRESHOLD = 8.0
CINE_THRESHOLD_FULL = 0.9
CINE_PENALTY = 2.5  # more gains on smooth scenes, but lets a faint event show a frame early
CINE_PENALTY_FULL = 1.6
CINE_WEIGHT = 0.5

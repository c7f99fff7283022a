"""A paragraph for a paper's methods, from the settings that really ran, with its references."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from ..estimate.noise.models import HybridNoise, ImpulseNoise, PoissonNoise
from ..io.settings.record import software
from ..tasks.images.optical.unknown import NOTE
from .subject import Channel

# A text cites one of these as [key].
REFERENCES = {
    "biggs": "Biggs DSC, Andrews M. Acceleration of iterative image restoration algorithms. "
    "Appl Opt 36 (1997).",
    "chambolle": "Chambolle A, Pock T. A first-order primal-dual algorithm for convex problems with "
    "applications to imaging. J Math Imaging Vis 40 (2011).",
    "dong": "Dong B, Zhang Y. An efficient algorithm for l0 minimization in wavelet frame based image "
    "restoration. J Sci Comput 54 (2013).",
    "goldstein": "Goldstein T, Osher S. The split Bregman method for L1-regularized problems. "
    "SIAM J Imaging Sci 2 (2009).",
    "gu": "Gu G, Jiang S, Yang J. A TVSCAD approach for image deblurring with impulsive noise. "
    "Inverse Problems 33 (2017).",
    "lou": "Lou Y, Zeng T, Osher S, Xin J. A weighted difference of anisotropic and isotropic total "
    "variation model for image processing. SIAM J Imaging Sci 8 (2015).",
    "lucy": "Lucy LB. An iterative technique for the rectification of observed distributions. "
    "Astron J 79 (1974).",
    "nieuwenhuizen": "Nieuwenhuizen RPJ et al. Measuring image resolution in optical nanoscopy. "
    "Nat Methods 10 (2013).",
    "nocedal": "Nocedal J. Updating quasi-Newton matrices with limited storage. Math Comput 35 (1980).",
    "pruessmann": "Pruessmann KP, Weiger M, Scheidegger MB, Boesiger P. SENSE: sensitivity encoding for fast "
    "MRI. Magn Reson Med 42 (1999).",
    "richardson": "Richardson WH. Bayesian-based iterative method of image restoration. "
    "J Opt Soc Am 62 (1972).",
    "rudin": "Rudin LI, Osher S, Fatemi E. Nonlinear total variation based noise removal algorithms. "
    "Physica D 60 (1992).",
    "uecker": "Uecker M et al. ESPIRiT, an eigenvalue approach to autocalibrating parallel MRI: where SENSE "
    "meets GRAPPA. Magn Reson Med 71 (2014).",
    "xu": "Xu L, Zheng S, Jia J. Unnatural L0 sparse representation for natural image deblurring. "
    "Proc IEEE CVPR (2013).",
    "yu": "Yu Y, Zhang J. Hybrid model and split Bregman iteration algorithm for image denoising.",
    "zhang": "Zhang B, Wang X, Li Y, Zhu Z. A new difference of anisotropic and isotropic total variation "
    "regularization method for image restoration. Math Biosci Eng 20 (2023).",
}
PRIORS = {
    "tv": "isotropic total variation [rudin]",
    "tv-aniso": "anisotropic total variation [rudin]",
    "l1-l2": "anisotropic less {alpha:.3g} times isotropic total variation [lou]",
    "gfb": "the generalised Fischer-Burmeister total variation with theta = {theta:g} [zhang]",
    "ttv": "transformed total variation of the gradient's length with a = {a:g} [zhang]",
    "ttv-aniso": "anisotropic transformed total variation with a = {a:g} [zhang]",
    "framelet-l0": "the number of nonzero coefficients in a {levels}-level linear B-spline framelet [dong]",
    "framelet-l1": "the L1 norm of the coefficients in a {levels}-level linear B-spline framelet [dong]",
    "root-hessian": "the summed norm of the Hessian of the image's square root",
    "nonnegative": "none but nonnegativity",
    "unregularised": "none, as in SENSE [pruessmann]",
}
ALGORITHMS = {
    "primal-dual": "an accelerated primal-dual algorithm [chambolle]",
    "split-bregman": "the split Bregman method [goldstein]",
    "bregman": "the split Bregman method [goldstein] with the residual added back [lou]",
    "mdal": "the mean doubly augmented Lagrangian method [dong]",
    "dal": "the doubly augmented Lagrangian method [dong]",
    "penalty-decomposition": "penalty decomposition [dong]",
    "conjugate-gradients": "conjugate gradients",
    "l-bfgs": "preconditioned L-BFGS [nocedal]",
    "richardson-lucy": "the Richardson-Lucy method [richardson][lucy]",
    "richardson-lucy-accelerated": "the Richardson-Lucy method [richardson][lucy] with acceleration [biggs]",
}
_DONE = {
    "denoise": "Images were denoised",
    "deblur": "Images were deconvolved",
    "impulses": "Impulse noise was removed",
    "mri": "Images were reconstructed from k-space",
}
_LOSSES = {"scad": "the SCAD function [gu]", "l1": "the L1 norm", "corrected-l1": "a corrected L1 norm [gu]"}
_RESOLUTION = (
    "Resolution was measured by Fourier ring correlation at 1/7 [nieuwenhuizen], between two halves of the "
    "data with independent noise, which were restored separately."
)
_ESTIMATES = {
    "free": ", from coarse to fine under an L0 prior on the gradient [xu]",
    "smooth": ", by a fit to the power spectrum",
}
_ABOUT_THE_PSF = ("The PSF is computed", "The PSF changes with depth", "Aberrations")


def methods(channels: Sequence[Channel], with_resolution: bool) -> tuple[str, list[str]]:
    """The paragraph, and the references that its numbers stand for."""
    cited: list[str] = []

    def numbered(text: str) -> str:
        """Only our own words go through this, since a name may hold brackets."""
        cited.extend(key for key in re.findall(r"\[(\w+)\]", text) if key in REFERENCES and key not in cited)
        text = re.sub(
            r"\[(\w+)\]", lambda key: f"[{cited.index(key[1]) + 1}]" if key[1] in cited else key[0], text
        )
        return text.replace("][", ", ")

    sentences = [f"{_DONE[channels[0].settings.task]} with {software()}."]
    for channel in channels:
        sentences += [f"{channel.name or channel.subject.name}:"] * (len(channels) > 1)
        sentences.append(numbered(" ".join(filter(None, _of_model(channel)))))
        if channel.index + 1 == channel.count:
            sentences += [numbered(_of_scan(channel) if channel.settings.kspace else _of_psf(channel))]
    sentences += [numbered(_RESOLUTION)] if with_resolution else []
    return " ".join(filter(None, sentences)), [REFERENCES[key] for key in cited]


def _of_model(channel: Channel) -> list[str]:
    settings, asked, course = channel.settings, channel.subject.result.settings.with_preset(), channel.course
    prior = settings.prior
    words = PRIORS.get(getattr(prior, "name", ""), "the user's own").format(**vars(prior))
    if prior.weighted and not settings.exact:
        is_automatic = asked.weight is None and asked.relative_weight is None
        strength = f", times {asked.strength:g}" * (asked.strength != 1)
        words += (
            f", with a weight of {settings.weight:.3g}" + f" (set automatically{strength})" * is_automatic
        )
    solved = ""
    if course is not None and course.iterations:
        end = "until it converged" if course.converged else "and stopped before convergence"
        method = ALGORITHMS.get(course.algorithm, course.algorithm)
        solved = f"The problem was solved by {method}, for {course.iterations[-1]} iterations, {end}."
    impulses = settings.task == "impulses"
    closing = "a fit to the sound pixels alone" if impulses else "an empirical Wiener filter"
    return [
        f"The prior was {words}.",
        _of_noise(settings),
        solved,
        f"The result was refined by {closing}." * bool(settings.refine),
        "Neighbouring time points were restored together." * settings.across_time,
        "Light that the prior had spread was returned to the objects."
        * bool(getattr(settings, "return_light", False)),
        "Only the rejected pixels were replaced."
        * bool(impulses and settings.keep_sound and channel.psf is None),
    ]


def _of_noise(settings: Any) -> str:
    noise = settings.noise
    if settings.exact:
        return "The data were fitted exactly."
    if isinstance(noise, ImpulseNoise):
        loss = _LOSSES.get(getattr(settings.data_term, "name", settings.data_term), "the user's own function")
        return f"Misfits were charged by {loss}, for impulses in {noise.share or 0:.2%} of the pixels."
    if isinstance(noise, PoissonNoise):
        camera = f"gain {noise.gain:.3g}, offset {noise.offset:.4g}, read noise {noise.read_noise:.3g}"
        return f"The noise was modelled as photon and read noise ({camera})."
    if isinstance(noise, HybridNoise):
        return f"Misfits were charged by their square plus {noise.l1:.3g} times their size [yu]."
    return f"The noise was modelled as Gaussian{f' (sigma {noise.sigma:.3g})' if noise.sigma else ''}."


def _of_estimate(resolved: Any) -> str:
    each = resolved.found_blur if isinstance(resolved.found_blur, tuple) else (resolved.found_blur,)
    found = (own.in_words() + _ESTIMATES[own.kind] * (own.psf.size > 1) for own in each)
    return f"No PSF was given. The blur was estimated from the image as {'; and '.join(found)}."


def _of_psf(channel: Channel) -> str:
    if channel.psf is None:
        return ""
    notes = channel.subject.result.notes
    if any(note.startswith(NOTE) for note in notes):
        return _of_estimate(channel.subject.result.resolved)
    size = " x ".join(map(str, channel.psf.shape[channel.has_depths :]))
    about = " ".join(note for note in notes if note.startswith(_ABOUT_THE_PSF))
    return about.replace(" is computed", " was computed") or f"The PSF was given, at {size} pixels."


def _of_scan(channel: Channel) -> str:
    subject = channel.subject
    off_grid = channel.settings.spokes or subject.arrays.get("trajectory") is not None
    maps = "Coil sensitivities were given." if subject.arrays.get("coil_maps") is not None else ""
    if any("ESPIRiT" in note for note in subject.result.notes):
        maps = "Coil sensitivities were estimated by ESPIRiT [uecker]."
    return f"The sampling was {'non-' * bool(off_grid)}Cartesian. {maps}".strip()

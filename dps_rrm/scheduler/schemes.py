"""Schemes: which points may serve a user, and how they transmit."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from types import MappingProxyType
from typing import Any, Literal, get_args

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.checks import choice
from dps_rrm.errors import InputError

Transmission = Literal["coordinated", "uncoordinated", "joint", "non-coherent"]


@dataclass(frozen=True, eq=False)
class Links:
    """What a scheme knows of each link. All arrays are ``[batch, num_ut, num_bs]``.

    Attributes:
        allowed: The links to choose from: not blocked, in the user's cluster and candidate set.
        gain: Power gain per antenna pair in this TTI's CSI, averaged over the band.
        rsrp: Long-term received power times the range-expansion bias, linear.
        distance: As given to the scheduler, or ``None``.
    """

    allowed: BoolArray
    gain: FloatArray
    rsrp: FloatArray
    distance: FloatArray | None

    def best(self, score: FloatArray) -> BoolArray:
        """Mask of each user's allowed point with the highest score; ties go to the lowest index."""
        point = np.where(self.allowed, score, -np.inf).argmax(axis=-1, keepdims=True)
        return self.allowed & (np.arange(self.allowed.shape[-1]) == point)


@dataclass(frozen=True)
class Scheme:
    """A way to serve users.

    Attributes:
        candidates: Gives the mask of points that may serve each user, ``[batch, num_ut, num_bs]``.
            The scheduler selects among them; one for each user is CS/CB.
        transmission: ``"coordinated"`` (one point a user, and a cluster decides together),
            ``"uncoordinated"`` (each point decides alone), ``"joint"`` (all of a user's candidates,
            coherently) or ``"non-coherent"`` (a block from each of up to two points).
        single_user: A point serves one user on a subband at its even power density, or stays
            silent. It sends the precoder that the user reported or, from explicit CSI, the link's
            eigenmodes.
    """

    candidates: Callable[[Links], BoolArray]
    _: KW_ONLY
    transmission: Transmission = "coordinated"
    single_user: bool = False

    def __post_init__(self) -> None:
        if not callable(self.candidates):
            raise InputError(f"candidates is {self.candidates!r}; expected a function of Links")
        choice("transmission", self.transmission, get_args(Transmission))
        if self.transmission == ("joint" if self.single_user else "non-coherent"):
            raise InputError(
                f'transmission="{self.transmission}" needs single_user={not self.single_user}'
            )


def any_point(links: Links) -> BoolArray:
    return links.allowed


def nearest_point(links: Links) -> BoolArray:
    if links.distance is None:
        raise InputError("cscb-location needs distance=, [batch, num_ut, num_bs], in each call")
    return links.best(-links.distance)


def strongest_channel(links: Links) -> BoolArray:
    return links.best(links.gain)


def strongest_rsrp(links: Links) -> BoolArray:
    return links.best(links.rsrp)


SCHEMES: Mapping[str, Scheme] = MappingProxyType(
    {
        "dps": Scheme(any_point),
        "cscb-location": Scheme(nearest_point),
        "cscb-channel": Scheme(strongest_channel),
        "cscb-rsrp": Scheme(strongest_rsrp),
        "uncoordinated": Scheme(strongest_rsrp, transmission="uncoordinated"),
        "single-user": Scheme(strongest_rsrp, transmission="uncoordinated", single_user=True),
        "su-dps": Scheme(any_point, single_user=True),
        "ncjt": Scheme(any_point, transmission="non-coherent", single_user=True),
        "jt": Scheme(any_point, transmission="joint"),
    }
)


def find_scheme(scheme: Any) -> Scheme | Callable[[Any], Any]:
    """Look a name up, in any letter case. A ``Scheme`` or a caller's policy stays as it is."""
    if isinstance(scheme, type):
        raise InputError(f"scheme is the class {scheme.__name__}; pass an instance of it")
    if isinstance(scheme, Scheme) or callable(scheme):
        return scheme
    name = scheme.lower() if isinstance(scheme, str) else scheme
    return SCHEMES[choice("scheme", name, tuple(SCHEMES))]


def baselines(links: Links) -> list[BoolArray]:
    """The CS/CB associations within ``links.allowed``, which point selection must not lose to."""
    rules = [strongest_rsrp, strongest_channel]
    if links.distance is not None:
        rules.append(nearest_point)
    return [rule(links) for rule in rules]

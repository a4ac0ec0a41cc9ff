"""``Scheduler`` as a Sionna block: tensors and resource grids outside, NumPy inside."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dps_rrm.errors import InputError
from dps_rrm.scheduler import Decision, Feedback, Scheduler
from dps_rrm.scheduler.decision import layout
from dps_rrm.scheduler.inputs import Estimate
from dps_rrm.scheduler.options import OPTIONS, refuse_unknown
from dps_rrm.sionna import backend
from dps_rrm.sionna.backend import Tensor, phy, to_numpy
from dps_rrm.sionna.objects import as_array, as_channel, ungrouped

_FIELDS = [field.name for field in fields(Decision)]
_HISTORY = "scheduler."

# An output's shape, None where unknown, and its type.
Spec = tuple[Sequence[int | None], np.dtype]


class TensorDecision(Decision):
    """A ``Decision`` that holds tensors, and can pass into and out of a ``tf.function``."""

    def __tf_flatten__(self) -> tuple[None, tuple[Tensor, ...]]:
        return None, tuple(getattr(self, name) for name in _FIELDS)

    @classmethod
    def __tf_unflatten__(cls, _metadata: None, tensors: Sequence[Tensor]) -> "TensorDecision":
        return cls(**dict(zip(_FIELDS, tensors, strict=True)))


class DPSScheduler(phy.Block):
    """Chooses users, their points and their beams in each TTI.

    Tensors come back in the framework, precision and device of ``h_freq``, and NumPy arrays as
    NumPy arrays. The block keeps state between TTIs, and no gradient passes through it.

    Each option is also an attribute. Assigning to it takes effect in the next TTI, also in and
    after a ``tf.function``, and an option that is a ``tf.Variable`` is read in every TTI.

    Args:
        resource_grid: Sionna's ``ResourceGrid``. Its guard and DC carriers get no power.
        bs_max_power_dbm: Cap over the whole band; a scalar or one for each point.
        sinr_target_db: A scalar, ``[num_ut]`` or ``[batch, num_ut]``.
        subband_size: Effective subcarriers that share a beam.
        scheme: A scheme's name, a ``Scheme``, or a policy of your own.
        clusters: Lists of points, each solved by itself; ``None`` is one cluster of all.
        precision: ``"single"`` or ``"double"`` for the tensors that come back; ``None`` follows
            ``h_freq``. The beams are always designed in double precision.
        device: As for any block of Sionna 2. The work is always done on the CPU.
        options: The keyword arguments of ``dps_rrm.Scheduler``.

    Attributes:
        scheduler: The ``dps_rrm.Scheduler`` inside.
    """

    def __init__(
        self,
        resource_grid: Any,
        bs_max_power_dbm: Any = 46.0,
        sinr_target_db: Any = 5.0,
        subband_size: int = 12,
        scheme: Any = "dps",
        clusters: Any = None,
        *,
        precision: str | None = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(precision=precision, device=device)
        if not isinstance(resource_grid, phy.ofdm.ResourceGrid):
            raise InputError(
                f"resource_grid is a {type(resource_grid).__name__}; expected Sionna's "
                "ResourceGrid. dps_rrm.Scheduler does without one."
            )
        self._grid = resource_grid
        self._effective = np.asarray(to_numpy(resource_grid.effective_subcarrier_ind))
        self._chosen_precision = precision
        self._traced = False
        options |= {
            "bs_max_power_dbm": bs_max_power_dbm,
            "sinr_target_db": sinr_target_db,
            "subband_size": subband_size,
            "scheme": scheme,
            "clusters": clusters,
        }
        self._variables = {name: x for name, x in options.items() if backend.is_variable(x)}
        super().__setattr__("scheduler", Scheduler(**_as_arrays(options)))
        if (streams := int(resource_grid.num_streams_per_tx)) > (
            most := self.scheduler.max_streams
        ):
            warnings.warn(
                f"resource_grid has num_streams_per_tx={streams}, but DPSScheduler sends each user "
                f"at most max_streams={most}. Other antennas only reject interference.",
                stacklevel=2,
            )

    @backend.uncompiled
    def __setattr__(self, name: str, value: Any) -> None:
        if name not in OPTIONS:
            refuse_unknown(self, name, DPSScheduler)
            super().__setattr__(name, value)
            return
        self._traced |= backend.is_tracing()

        def assign(given: Any) -> None:
            self._retune(name, given)
            self._variables.pop(name, None)
            if backend.is_variable(value):
                self._variables[name] = value

        _in_turn(assign, given=value)

    @property
    def resource_grid(self) -> Any:
        """It cannot be replaced."""
        return self._grid

    def __call__(self, *args: Any, **inputs: Any) -> Decision:
        # Sionna's own __call__ would copy arrays into tensors, and round them to its precision.
        # PyTorch's, which comes next in line, runs the hooks.
        call = self.call if backend.TENSORFLOW else super(phy.Block, self).__call__
        decision: Decision = call(*args, **inputs)
        self._built = True
        return decision

    @backend.uncompiled
    def call(self, h_freq: Any, no: Any, **inputs: Any) -> Decision:
        """Schedule one TTI.

        Args:
            h_freq: The channel as the network knows it, ``[batch, num_ut, num_ut_ant, num_bs,
                num_bs_ant, num_ofdm_symbols, num_subcarriers]``, over the whole FFT or only its
                effective subcarriers. Or Sionna RT's ``Paths``, or the pair from its ``cfr``.
                Or reports from ``feedback``, for which the decision holds NumPy arrays.
            no: Noise for each subcarrier, W; a scalar, ``[num_ut]``, ``[batch]`` or both axes.
            inputs: The keyword arguments of a call to ``dps_rrm.Scheduler``, such as ``backlog``.
        """
        if isinstance(h_freq, Feedback | Estimate):
            self._follow_eagerly()
            return self.scheduler(
                h_freq, as_array(no), **ungrouped(_as_arrays(inputs), h_freq.shape)
            )
        h_freq, variables = self._channel(h_freq), dict(self._variables)
        if not backend.is_tensor(h_freq):
            self._follow(variables, _as_arrays(variables))
            return self._decide(h_freq, as_array(no), **_as_arrays(inputs))

        def decide(**arrays: Any) -> list[np.ndarray]:
            self._follow(variables, {name: arrays.pop(name) for name in variables})
            decision = self._decide(**arrays)
            return [getattr(decision, name) for name in _FIELDS]

        specs = self._decision_specs(h_freq)
        inputs = dict(h_freq=h_freq, no=no, **inputs, **variables)
        tensors = _run(decide, inputs, [specs[name] for name in _FIELDS])
        return TensorDecision(**dict(zip(_FIELDS, tensors, strict=True)))

    @backend.uncompiled
    def feedback(self, h_freq: Any, no: Any, link_gain: Any, **options: Any) -> Feedback:
        """What terminals would report, as ``Scheduler.feedback``. Not in a ``tf.function``."""
        self._follow_eagerly()
        h = self._without_nulls(as_array(self._channel(h_freq)))
        return self.scheduler.feedback(h, as_array(no), as_array(link_gain), **_as_arrays(options))

    @backend.uncompiled
    def sinr(self, h_freq: Any, decision: Decision, no: Any, *, link_gain: Any = None) -> Any:
        """The SINR that a decision gives on the true channel, after an MMSE-IRC receiver.

        With ``link_gain``, faint links count as noise, as in ``Scheduler.sinr``.

        Returns:
            ``[batch, num_ofdm_symbols, num_subcarriers, num_ut, max_streams]`` over the
            subcarriers of ``h_freq``, as ``PHYAbstraction`` takes it: zero where nothing is sent.
        """

        def evaluate(h_freq: np.ndarray, no: Any, gain: Any, **parts: Any) -> list[np.ndarray]:
            h, sent = self._without_nulls(h_freq), Decision(**parts)
            sinr = self.scheduler.sinr(h, sent, no, link_gain=gain)
            return [self._with_nulls(sinr, np.shape(h_freq)[-1])]

        inputs = {**vars(decision), "no": no, "gain": link_gain}
        h_freq = self._channel(h_freq)
        if not backend.is_tensor(h_freq):
            return evaluate(h_freq, **_as_arrays(inputs))[0]
        batch, num_ut, _, _, _, symbols, subcarriers = h_freq.shape
        spec = (
            (batch, symbols, subcarriers, num_ut, self.scheduler.max_streams),
            self._real_type(h_freq),
        )
        return _run(evaluate, {"h_freq": h_freq, **inputs}, [spec])[0]

    @backend.uncompiled
    def reset(self) -> None:
        """Forget past TTIs, as for a new drop. In a ``tf.function``, each time that it runs."""
        _in_turn(lambda: self.scheduler.reset())

    def _save_to_state_dict(self, destination: dict[str, Any], prefix: str, *args: Any) -> None:
        """PyTorch's ``state_dict`` asks each module for its part. Ours is the history."""
        super()._save_to_state_dict(destination, prefix, *args)
        for name, array in self.scheduler.state_dict().items():
            destination[prefix + _HISTORY + name] = backend.to_tensor(array)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *args: Any) -> None:
        """The history's entries vary with what has been scheduled, so they cannot be buffers."""
        start = prefix + _HISTORY
        history = {k.removeprefix(start): x for k, x in state.items() if k.startswith(start)}
        others = {key: x for key, x in state.items() if not key.startswith(start)}
        super()._load_from_state_dict(others, prefix, *args)
        if history:
            self.scheduler.load_state_dict(history)
        else:
            warnings.warn(
                f"The checkpoint has no entries {start}*, so DPSScheduler keeps its own history. "
                "A resumed run will differ from the saved one.",
                stacklevel=2,
            )

    def _retune(self, name: str, value: Any) -> None:
        options = replace(self.scheduler.options, **{name: value})
        if self._traced and options.shapes != self.scheduler.options.shapes:
            raise InputError(
                f"This {name} changes the shapes of a decision, which a tf.function has already "
                "fixed. Make a new DPSScheduler."
            )
        self.scheduler.options = options

    def _follow(self, variables: Mapping[str, Tensor], values: Mapping[str, Any]) -> None:
        """Take over the values of those variables that are still options."""
        for name, value in values.items():
            changed = not np.array_equal(value, getattr(self.scheduler, name))
            if changed and self._variables.get(name) is variables[name]:
                self._retune(name, value)

    def _follow_eagerly(self) -> None:
        """Reports are not tensors, so a graph would keep those of its tracing for ever."""
        if backend.is_tracing():
            raise InputError("Codebook feedback cannot be used in a tf.function; call it eagerly.")
        self._follow(dict(self._variables), _as_arrays(self._variables))

    def _channel(self, h_freq: Any) -> Any:
        """In a graph even a NumPy channel must become a tensor, or only the tracing would run."""
        h_freq = as_channel(h_freq, self._grid)
        if not backend.is_tracing():
            return h_freq
        self._traced = True
        return h_freq if backend.is_tensor(h_freq) else backend.to_tensor(h_freq)

    def _decide(self, h_freq: np.ndarray, no: Any, **inputs: Any) -> Decision:
        inputs = ungrouped(inputs, np.shape(h_freq))
        return self.scheduler(self._without_nulls(h_freq), no, **inputs)

    def _without_nulls(self, h_freq: np.ndarray) -> np.ndarray:
        width = np.shape(h_freq)[-1]
        if width == len(self._effective):
            return h_freq
        if width != self._grid.fft_size:
            raise InputError(
                f"h_freq has {width} subcarriers; expected the resource grid's "
                f"{self._grid.fft_size}, or its {len(self._effective)} effective ones."
            )
        return np.take(h_freq, self._effective, axis=-1)

    def _with_nulls(self, sinr: np.ndarray, width: int) -> np.ndarray:
        if width == len(self._effective):
            return sinr
        spread = np.zeros((*sinr.shape[:2], width, *sinr.shape[3:]), sinr.dtype)
        spread[:, :, self._effective] = sinr
        return spread

    def _real_type(self, h_freq: Tensor) -> np.dtype:
        if self._chosen_precision is None:
            double = backend.is_double(h_freq)
        else:
            double = self._chosen_precision == "double"
        return np.dtype(np.float64 if double else np.float32)

    def _decision_specs(self, h_freq: Tensor) -> dict[str, Spec]:
        """A graph needs the shapes before there are values. Integers are Sionna's ``int32``."""
        real, size = self._real_type(h_freq), self.scheduler.subband_size
        subbands = -(-len(self._effective) // size)
        types: dict[type, Any] = {
            bool: bool,
            int: np.int32,
            float: real,
            complex: np.result_type(real, np.complex64),
        }
        entries = layout(self.scheduler.options, h_freq.shape, subbands)
        return {name: (shape, np.dtype(types[type(x)])) for name, (shape, x) in entries.items()}


def _option(name: str) -> property:
    return property(lambda block: block._variables.get(name, getattr(block.scheduler, name)))


for _name in OPTIONS:
    setattr(DPSScheduler, _name, _option(_name))


def _as_arrays(inputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: x if type(x) is np.ndarray else as_array(x) for name, x in inputs.items()}


def _run(
    function: Callable[..., list[np.ndarray]], inputs: Mapping[str, Any], specs: Sequence[Spec]
) -> list[Tensor]:
    """Call a NumPy function on inputs of which some are tensors, now or as part of a graph."""

    def typed(**arrays: Any) -> list[np.ndarray]:
        results = function(**arrays)
        return [x.astype(dtype, copy=False) for x, (_, dtype) in zip(results, specs, strict=True)]

    if not backend.is_tracing():
        return backend.to_tensors(typed(**_as_arrays(inputs)), inputs["h_freq"])
    inputs = {name: backend.stacked(value) for name, value in inputs.items()}
    names = [name for name, value in inputs.items() if backend.is_tensor(value)]
    constants = _as_arrays({name: value for name, value in inputs.items() if name not in names})

    def on_values(*values: np.ndarray) -> list[np.ndarray]:
        return typed(**constants, **{n: x[()] for n, x in zip(names, values, strict=True)})

    return backend.call_from_graph(on_values, [inputs[name] for name in names], specs)


def _in_turn(action: Callable[..., None], **inputs: Any) -> None:
    """Change state now or, in a graph, each time that the graph comes to this place."""

    def act(**arrays: Any) -> list[np.ndarray]:
        action(**arrays)
        return [np.array(True)]

    if backend.is_tracing():
        _run(act, inputs, [((), np.dtype(bool))])
    else:
        action(**_as_arrays(inputs))

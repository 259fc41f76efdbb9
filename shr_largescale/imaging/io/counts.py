"""From a detector's counts to line integrals, worked out only for the part that is asked for."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

# How far a frame may be from the usual one, as a share of the beam. The beam itself may vary.
_OUTLYING = {"flats": 0.3, "darks": 0.05}


def real_array(name: str, value: Any) -> Any:
    """Return an array of real numbers. One that is read on demand, as from a file, stays unread."""
    if hasattr(value, "matvec"):
        raise TypeError(f"{name} is an operator, which only shr.solve takes; pass an array.")
    if not (hasattr(value, "shape") and isinstance(getattr(value, "dtype", None), np.dtype)):
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} is not an array: {error}") from None
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name} has type {value.dtype}; pass an array of real numbers.")
    return value


def floats(values: Any, dtype: DTypeLike) -> NDArray[Any]:
    """Read values into a new array, with NaN for those that are masked."""
    return np.ma.filled(np.ma.array(np.asanyarray(values), dtype=dtype, copy=True), np.nan)


class Lazy(NDArrayOperatorsMixin):
    """A stack on disk, as an array that takes any index and is read only then."""

    def __init__(self, data: Any) -> None:
        self._data = real_array("data", data)
        self.shape: tuple[int, ...] = tuple(self._data.shape)
        self.ndim = len(self.shape)
        self.dtype = np.result_type(self._data.dtype, np.float32).newbyteorder("=")

    def _read(self, box: tuple[slice, ...]) -> NDArray[Any]:
        return floats(self._data[box], self.dtype)

    def __getitem__(self, key: Any) -> Any:
        box, within = _split(key, self.shape)
        return self._read(box)[within]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, Lazy) for target in options.get("out", ())):
            raise TypeError("A sinogram on disk is read-only; np.asarray reads it into memory.")
        arrays = (part[...] if isinstance(part, Lazy) else part for part in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __repr__(self) -> str:
        return f"<{self.dtype} sinogram of shape {self.shape}, read when indexed>"


class Attenuation(Lazy):
    """−log((data − dark) / (flat − dark)), as an array that reads its counts when indexed.

    Where a count or a flat is not above the dark level, the value is NaN. If it is ``screened``,
    the frames that ``left_out`` lists do not count in the averages.
    """

    left_out: dict[str, list[int]] = {}  # noqa: RUF012

    def __init__(self, data: Any, flats: Any, darks: Any, *, screened: bool = True) -> None:
        super().__init__(data)
        if self.ndim not in (2, 3) or 0 in self.shape:
            raise ValueError(
                f"data has shape {self.shape}; pass (angles, bins) or (angles, slices, bins)."
            )
        self._flats = self._frames("flats", flats)
        self._darks = self._frames("darks", 0 if darks is None else darks)
        if screened:
            self.left_out = self._outlying_frames()

    def unscreened(self) -> Attenuation:
        return Attenuation(self._data, self._flats, self._darks, screened=False)

    def _outlying_frames(self) -> dict[str, list[int]]:
        """Find the flats and darks whose middle row is far from the usual one, as a lit dark is."""
        middle = tuple(slice(n // 2, n // 2 + 1) for n in self.shape[1:-1])
        means, median = {}, cast(Any, np.ma.median)
        for name, frames in (("flats", self._flats), ("darks", self._darks)):
            rows = (slice(None),) * (len(frames.shape) == self.ndim) + (*middle, slice(None))
            values = np.ma.masked_invalid(floats(frames[rows if frames.shape else ()], float))
            means[name] = np.ma.atleast_1d(
                values.reshape(-1, self.shape[-1]).mean(axis=1) if frames.shape else values
            )
        beam = abs(median(means["flats"]) - median(means["darks"]))
        far = {
            name: abs(values - median(values)) > _OUTLYING[name] * beam
            for name, values in means.items()
            if len(values) > 2
        }
        found = {
            name: np.flatnonzero(np.ma.filled(mask, False)).tolist() for name, mask in far.items()
        }
        return {
            name: frames for name, frames in found.items() if 0 < 2 * len(frames) < len(far[name])
        }

    def _frames(self, name: str, value: Any) -> Any:
        frames, detector = real_array(name, value), self.shape[1:]
        shape = tuple(frames.shape)
        if 0 in shape or (shape and detector not in (shape, shape[1:])):
            raise ValueError(
                f"{name} has shape {shape}, but a projection has shape {detector}; pass one such "
                "frame, a stack of them along the first axis, or a number."
            )
        return frames

    def _read(self, box: tuple[slice, ...]) -> NDArray[Any]:
        dark = self._level("darks", self._darks, box[1:])
        beam = self._level("flats", self._flats, box[1:]) - dark
        # In floats, since unsigned counts would wrap round below the dark level.
        signal = super()._read(box) - dark
        with np.errstate(all="ignore"):
            values = np.log(beam / signal)
        values[~(np.isfinite(values) & (signal > 0))] = np.nan
        return values

    def _level(self, name: str, frames: Any, box: tuple[slice, ...]) -> NDArray[Any]:
        """Average the frames over a part of the detector, leaving out values that are missing."""
        if len(frames.shape) < self.ndim:
            return floats(frames[box if frames.shape else ()], self.dtype)
        stack = np.ma.masked_invalid(floats(frames[(slice(None), *box)], float))
        stack[self.left_out.get(name, [])] = np.ma.masked
        return floats(stack.mean(axis=0), self.dtype)


def _split(key: Any, shape: tuple[int, ...]) -> tuple[tuple[slice, ...], tuple[Any, ...]]:
    """Split an index into forward slices, which any store can read, and an index into those."""
    entries = list(key) if isinstance(key, tuple) else [key]
    if any(entry is None or np.ndim(entry) > 1 for entry in entries):
        return (slice(None),) * len(shape), tuple(entries)
    gap = next((place for place, entry in enumerate(entries) if entry is ...), len(entries))
    del entries[gap : gap + 1]
    if len(entries) > len(shape):
        raise IndexError(f"{len(entries)} indices are too many for the shape {shape}.")
    entries[gap:gap] = [slice(None)] * (len(shape) - len(entries))
    box: list[slice] = []
    within: list[Any] = []
    for entry, length in zip(entries, shape, strict=True):
        wanted = np.arange(length)[entry] if np.ndim(entry) else np.array(range(length)[entry])
        low, high = (int(wanted.min()), int(wanted.max())) if wanted.size else (0, 0)
        if isinstance(entry, slice):
            step = entry.step or 1
            box.append(slice(low, high + 1, abs(step)))
            within.append(slice(None, None, 1 if step > 0 else -1) if wanted.size else slice(0))
        else:
            box.append(slice(low, high + 1))
            within.append(wanted - low)
    return tuple(box), tuple(within)

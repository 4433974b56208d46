"""Names for the columns of a feature matrix."""

from itertools import accumulate, pairwise


class Columns:
    """Each name has some adjacent columns. Their order is that of a stored model's weights, so it must not change."""

    def __init__(self, **widths: int) -> None:
        bounds = list(accumulate(widths.values(), initial=0))
        self._slices = {name: slice(*span) for name, span in zip(widths, pairwise(bounds), strict=True)}
        self._count = bounds[-1]

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def __len__(self) -> int:
        return self._count

"""A file that `save` wrote in; the result that it holds out."""

import os
from pathlib import Path

from . import saving
from .container import Reader
from .drivers import Sensitivity, sensitivity_from
from .part import Part
from .simulation import Simulation
from .stand_ins import BUILT_IN
from .study import Study


def load(path: str | os.PathLike[str]) -> Simulation | Study | Sensitivity:
    """Open a result that was saved. It can do all that it could, except `replay`.

    The file holds no code, and opening it runs none. So a member of an enum comes back as its name,
    and a parameter that is no plain data, such as a function, as a text that describes it.

    >>> import os, tempfile
    >>> path = os.path.join(tempfile.mkdtemp(), "dice.fastmc")
    >>> mc.simulate(lambda rng: rng.integers(1, 7), 10**5, rng=0).save(path)
    >>> round(mc.load(path).mean.value, 1)
    3.5

    Raises:
        ValueError: If the file is damaged, is of a newer format, or was not written by `save`.
    """
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"path must be a path, not {type(path).__name__}")
    try:
        reader = Reader(Path(path), saving.FORMAT)
        with saving.reading():
            if reader.content["kind"] == "sensitivity":
                return sensitivity_from(reader)
            runs = reader.content["runs"]
            parts = [Part(saving.record_from(x, reader, BUILT_IN), str(x["name"])) for x in runs]
            return {"run": Simulation(parts[0]), "study": Study(parts)}[reader.content["kind"]]  # type: ignore[return-value]
    except ValueError as error:
        raise ValueError(f"{path} cannot be loaded: {error}") from None

"""A study's folder: its settings, its finished tasks, and the tables and figures that it writes."""

from __future__ import annotations

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gascompile.display.plots import png
from gascompile.errors import DataError
from gascompile.io.writing import write_atomically, write_csv
from gascompile.notes import warn
from gascompile.parallel.tasks import run_tasks
from gascompile.results.result import Result
from gascompile.version import __version__


@dataclass(frozen=True)
class Settings:
    quick: bool = False
    seed: int = 0
    taus: tuple[float, ...] = ()
    replications: int | None = None
    table: str | None = None
    data: pd.Series | None = None

    def record(self) -> dict[str, Any]:
        data = (
            None
            if self.data is None
            else hashlib.sha256(self.data.to_numpy().tobytes()).hexdigest()
        )
        return {**self.__dict__, "taus": list(self.taus), "data": data, "version": __version__}


@dataclass(frozen=True)
class Run:
    folder: Path
    settings: Settings
    workers: int | None = None
    executor: Executor | None = None
    files: list[str] = field(default_factory=list)
    headlines: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def size(self, full: int, quick: int) -> int:
        return quick if self.settings.quick else full

    def replications(self, full: int, quick: int) -> int:
        return self.settings.replications or self.size(full, quick)

    def taus(self, *full: float) -> tuple[float, ...]:
        given = tuple(dict.fromkeys(self.settings.taus))
        return given or (full[:2] if self.settings.quick else full)

    def rng(self, *labels: Any) -> np.random.Generator:
        """Random numbers that depend on the seed and the labels alone."""
        words = [f"{label:g}" if isinstance(label, int | float) else label for label in labels]
        return np.random.default_rng(
            [self.settings.seed, *(zlib.crc32(word.encode()) for word in words)]
        )

    def map(
        self, function: Callable[..., pd.DataFrame], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[pd.DataFrame]:
        """function(*task) for each task that an earlier run has not finished."""
        paths = [
            self.folder / "tasks" / f"{label}-{i}.npz".replace(" ", "_") for i in range(len(tasks))
        ]
        pending = [i for i, path in enumerate(paths) if _load(path) is None]

        def keep(place: int, frame: pd.DataFrame) -> None:
            buffer = io.BytesIO()
            columns = {str(name): values.to_numpy() for name, values in frame.items()}
            np.savez(
                buffer, **{n: v.astype(str) if v.dtype == object else v for n, v in columns.items()}
            )
            write_atomically(paths[pending[place]], buffer.getvalue())

        run_tasks(function, [tasks[i] for i in pending], self.workers, self.executor, label, keep)
        return [frame for path in paths if (frame := _load(path)) is not None]

    def noted(self, label: str, result: Result) -> Result:
        """A fit to the user's data, whose notes are passed on: as warnings, and in notes.txt."""
        for note in result.notes:
            self.notes.append(f"{label}: {note}")
            warn(self.notes[-1])
        if self.notes:
            write_atomically(self.folder / "notes.txt", "\n".join([*self.notes, ""]))
            self.files.extend({"notes.txt"} - set(self.files))
        return result

    def table(self, name: str, frame: pd.DataFrame, headline: str | None = None) -> None:
        write_csv(frame, self.folder / f"{name}.csv", index=any(frame.index.names))
        self.files.append(f"{name}.csv")
        if headline:
            self.headlines[headline] = frame

    def figure(self, name: str, figure: Any) -> None:
        write_atomically(self.folder / f"{name}.png", png(figure))
        self.files.append(f"{name}.png")


def _load(path: Path) -> pd.DataFrame | None:
    try:
        with np.load(path) as columns:
            return pd.DataFrame(dict(columns))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def run_study(
    name: str,
    out: str,
    settings: Settings,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Run:
    module = import_module(f"gascompile.studies.{name.replace('-', '_')}")
    given = {
        "--tau": settings.taus,
        "--replications": settings.replications,
        "--table": settings.table,
    }
    for option, value in {**given, "DATA": settings.data is not None}.items():
        if value and option not in module.OPTIONS:
            raise DataError(f"The study {name} takes no {option}. Leave it out.")
    run = Run(Path(out).expanduser(), settings, workers, executor)
    _claim(run.folder, {"study": name, **settings.record()})
    module.run(run)
    return run


def _claim(folder: Path, record: dict[str, Any]) -> None:
    path = folder / "settings.json"
    try:
        earlier = json.loads(path.read_text(encoding="utf-8")) if path.exists() else None
        if earlier is None and (any(folder.glob("*.csv")) or any(folder.glob("tasks/*.npz"))):
            raise DataError(f"{folder} holds files that no study wrote. Choose another --out.")
        if earlier is not None and earlier != record:
            changed = ", ".join(
                f"{key} was {earlier.get(key)}" for key in record if earlier.get(key) != record[key]
            )
            raise DataError(
                f"{folder} was made with other settings ({changed}). Choose another --out, "
                "or delete it."
            )
        (folder / "tasks").mkdir(parents=True, exist_ok=True)
    except (OSError, json.JSONDecodeError, UnicodeError, AttributeError) as error:
        raise DataError(
            f"{folder} cannot be used for a study ({error}). Choose another --out."
        ) from None
    write_atomically(path, json.dumps(record, indent=1) + "\n")

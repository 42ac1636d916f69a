"""What to assess: a folder of SAM's files, or a TOML file that names them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from calibrate.errors import InputError
from calibrate.names import tidy
from calibrate.schema import Section
from shoalfit.assessments.single.stock_files import StockFiles, find_files, read_stock
from shoalfit.tables import limits
from shoalfit.tables.text import read_text
from shoalfit.tables.toml_files import InputPath, key_error, read_toml

Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH), AfterValidator(tidy)]


class StockSection(Section):
    name: Name | None = None
    folder: InputPath | None = None
    model: InputPath | None = None
    # These are looked for in the folder, which --data may replace.
    cn: str | None = None
    survey: str | None = None
    sw: str | None = None
    mo: str | None = None
    nm: str | None = None
    pf: str | None = None
    pm: str | None = None
    cw: str | None = None
    lf: str | None = None
    lw: str | None = None
    dw: str | None = None


class Diagnostics(Section):
    peels: Annotated[int, Field(ge=0, le=50)] = 5
    residuals: bool = True
    leave_one_out: bool = True


class ForecastSettings(Section):
    years: Annotated[int, Field(ge=0, le=20)] = 3
    draws: Annotated[int, Field(ge=100, le=100_000)] = 2000
    seed: Annotated[int, Field(ge=0)] = 1


class RunFile(Section):
    stock: StockSection
    diagnostics: Diagnostics = Diagnostics()
    forecast: ForecastSettings = ForecastSettings()


@dataclass(frozen=True)
class Run:
    name: str
    files: StockFiles
    diagnostics: Diagnostics
    forecast: ForecastSettings


def read_run(path: Path, data: Path | None = None) -> Run:
    """Read and check everything, without fitting. `data` replaces the folder of the data files."""
    if path.is_dir():
        settings, home = RunFile(stock=StockSection()), path
    elif path.suffix.lower() in (".dat", ".cfg"):
        raise InputError(path, None, "this is one file of a stock", "Name its folder, or a TOML run file")
    else:
        settings = read_toml(path, RunFile)
        home = settings.stock.folder or path.parent
    folder = data or home
    named = {}
    for key, name in settings.stock.model_dump(
        exclude={"name", "folder", "model"}, exclude_none=True
    ).items():
        named[key] = folder / name.strip().replace("\\", "/")
        if not named[key].is_file():
            raise key_error(path, f"stock.{key}", f"there is no file {named[key]}", "Correct the name")
    if model := settings.stock.model or find_files(home).get("model"):
        named["model"] = model
    files = read_stock(folder, named)
    if not path.is_dir():
        files.inputs["run.toml"] = read_text(path)
    name = tidy(settings.stock.name or folder.resolve().name) or "stock"
    return Run(name, files, settings.diagnostics, settings.forecast)

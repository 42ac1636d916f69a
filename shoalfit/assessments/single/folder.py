"""Finding a stock's files, and noticing those that would otherwise be passed over in silence."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from calibrate.errors import InputError
from calibrate.names import listed

TABLE_KEYS = ("cn", "survey", "sw", "mo", "nm", "pf", "pm", "cw", "lf", "lw", "dw", "tag")
_WEIGHTS = re.compile(r"weight_0*(\d{1,4})\.dat")
_OTHER_CATCH_FLEET = re.compile(r"cn_(\d+|sum\w*)\.dat")


def usual_name(key: str) -> str:
    """The name of the file that has a key such as "cn", "weight_2" or "model"."""
    return "model.cfg" if key == "model" else f"{key}.dat"


def list_folder(folder: Path, ignore: Collection[str] = ()) -> list[Path]:
    """The .dat and .cfg files of a folder, then those of its data/ and conf/, but for the names to ignore."""
    ignored = {name.lower() for name in ignore}
    try:
        places = [folder, *(place for place in (folder / "data", folder / "conf") if place.is_dir())]
        entries = [entry for place in places for entry in sorted(place.iterdir())]
    except OSError as error:
        problem = f"it cannot be read as a folder ({error.strerror})"
        raise InputError(folder, None, problem, "Name the folder that holds cn.dat") from None
    ours = [entry for entry in entries if entry.suffix.lower() in (".dat", ".cfg") and entry.name[0] != "."]
    return [entry for entry in ours if entry.name.lower() not in ignored]


def by_key(files: Iterable[Path]) -> dict[str, Path]:
    """The files that have the usual names, in any case. Of two with one name, the first counts."""
    keys = {usual_name(key): key for key in (*TABLE_KEYS, "model")}
    found: dict[str, Path] = {}
    for path in files:
        name = path.name.lower()
        if weights := _WEIGHTS.fullmatch(name):
            found.setdefault(f"weight_{weights[1]}", path)
        elif name in keys:
            found.setdefault(keys[name], path)
    return found


def check_unused(files: Iterable[Path], used: Collection[Path], has_model: bool) -> list[str]:
    """Refuse the files of further catch fleets, and return warnings about other files that are not read."""
    read = {path.resolve() for path in used}
    unused = [path for path in files if path.resolve() not in read]
    for path in unused:
        if _OTHER_CATCH_FLEET.fullmatch(path.name.lower()):
            fix = (
                f'Sum the fleets into cn.dat, and write ignore = ["{path.name}"] under [stock] in a run file'
            )
            raise InputError(path, None, "more than one catch fleet is not implemented", fix)
    warnings = []
    if models := [path.name for path in unused if path.suffix.lower() == ".cfg"]:
        instead = "another file gives the model" if has_model else "SAM's default model is fitted"
        fix = f'To use one, write model = "{models[0]}" under [stock] in a run file.'
        warnings.append(f"Not used: {listed(models)}; {instead}. {fix}")
    if tables := [path.name for path in unused if path.suffix.lower() == ".dat"]:
        fix = "Under [stock] in a run file, say what each holds, or list it in ignore."
        warnings.append(f"Not used: {listed(tables)}. {fix}")
    return warnings

"""`shoalfit steady`: tune a size-spectrum model to a steady state."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    model_file: Annotated[
        Path,
        typer.Argument(metavar="MODEL", help="A saved mizer model, a TOML file, or a tuned model's folder."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the tuned model.")],
    observed: Annotated[
        Path | None, typer.Option(help="A table by species of what to match. Default: the species table.")
    ] = None,
    effort: Annotated[
        float | None, typer.Option(min=0, help="For every gear. Default: the saved effort.")
    ] = None,
    reproduction_level: Annotated[
        float | None,
        typer.Option(help="Recruitment as a share of R_max, below 1. Default: each species' own."),
    ] = None,
    match_growth: Annotated[
        bool | None, typer.Option(help="Match the age at maturity. Default: yes.")
    ] = None,
    match_biomass: Annotated[bool | None, typer.Option(help="Match biomass_observed. Default: yes.")] = None,
    rescale: Annotated[
        bool | None,
        typer.Option(
            help="First scale the whole model to the observed total. Default: if it is twofold off."
        ),
    ] = None,
    object: Annotated[str | None, typer.Option(help="Which model, if the R file holds several.")] = None,
    per: Annotated[str | None, typer.Option(help="m2, m3 or km2, if the model is per that unit.")] = None,
    report: Annotated[bool, typer.Option(help="Draw report.html, which takes longer than tuning.")] = True,
) -> None:
    """Tune a size-spectrum model to a steady state with the observed growth and biomass."""
    from shoalfit.api.mizer import steady

    tuned = steady(
        model_file,
        out=out,
        object=object,
        per=per,
        observed=observed,
        effort=effort,
        reproduction_level=reproduction_level,
        match_growth=match_growth,
        match_biomass=match_biomass,
        rescale=rescale,
    )
    print(tuned)
    print(f"Wrote the tuned model to {out}. For mizer, it is {out / 'params.rds'}", flush=True)
    if report:
        print(f"Wrote {tuned.report()}")

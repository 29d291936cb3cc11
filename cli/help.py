"""The groups in which every command's help lists its options."""

import click

# fmt: off
GROUPS = {
    "Experiments, as in the paper": (
        "--rate", "--pn", "--noise", "--level", "--part", "--beyond", "--dataset", "--data-dir",
        "--download", "--mirror", "--limit", "--seed"),
    "Method": (
        "--method", "--gamma", "--gamma-sparse", "--lambda", "--outer-steps", "--start",
        "--tube-axis", "--mu0", "--rho", "--mu-max", "--tol", "--max-iter", "--option",
        "--options"),
    "Output": (
        "--output", "--sparse-output", "--foreground-output", "--filled-output", "--quantiles",
        "--preview", "--out", "--records", "--no-run", "--force", "--format"),
    "Missing entries": (
        "--mask", "--invert-mask", "--mask-variable", "--missing-value", "--keep-missing",
        "--max-gap", "--inner-only", "--holdout"),
    "Input data": (
        "--variable", "--layout", "--channel-axis", "--pixel-order", "--alpha", "--kind",
        "--limits", "--data-range"),
    "Tables (.csv, .tsv, .txt)": (
        "--time-column", "--item-column", "--value-columns", "--header", "--date-order",
        "--decimal", "--missing-word", "--repeated-times", "--add-rows"),
    "Large jobs": ("--memory", "--jobs", "--scheduler"),
}
# fmt: on
OTHERS = "Other options"


class GroupedCommand(click.Command):
    """A command whose help has a section for each of the `GROUPS` in which it has an option."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        own = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        sections = {
            heading: [option for flag in flags for option in own if flag in option.opts]
            for heading, flags in GROUPS.items()
        }
        grouped = [option for options in sections.values() for option in options]
        sections[OTHERS] = [option for option in own if option not in grouped]
        for heading, options in sections.items():
            if rows := [row for option in options if (row := option.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl(rows)

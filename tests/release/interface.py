"""Describe the public interface of whichever tnrec is importable.

At a release, `python interface.py > interface.json` pins it.
"""

import dataclasses
import inspect
import json
import pkgutil

import click

from tnrec.cli.main import main
from tnrec.solvers.registry import METHODS

# The names in docs/api.md.
PUBLIC = {
    "tnrec": "complete rpca Result Iteration InputError ConvergenceWarning UnobservedWarning",
    "tnrec.algebra": "t_product conjugate_transpose identity t_svd fourier_singular_values "
    "tubal_rank tensor_nuclear_norm gamma_norm sparsity_measure soft_threshold t_svt",
    "tnrec.blocks": "complete rpca",
    "tnrec.penalties": "Penalty L1 MCP SCAD",
    "tnrec.metrics": "mse psnr ssim fsim fsimc ergas sam mae rmse mape UndefinedMetricError",
    "tnrec.corruption": "sampling_mask bayer_mask hole_mask scratch_mask text_mask "
    "salt_and_pepper uniform_noise random_valued NOISES gaussian_noise dead_lines stripes "
    "mixed_noise",
    "tnrec.datasets": "open_dataset from_files fetch Dataset Sample MissingDatasetError "
    "DownloadError",
    "tnrec.io": "read write Raster TableOptions",
}


def describe():
    """Facts by subject. A later release may add subjects and facts, but must keep these."""
    subjects = {}
    for module, names in PUBLIC.items():
        for name in names.split():
            subjects |= describe_object(
                f"{module}.{name}", pkgutil.resolve_name(f"{module}:{name}")
            )
    for method in METHODS:
        options = [f"option {name} = {value!r}" for name, value in method.defaults().items()]
        subjects[f"method {method.task} {method.name}"] = options
    return subjects | describe_command("command tnrec", main)


def describe_object(name, value):
    if isinstance(value, dict):
        return {name: [f"key {key}" for key in value]}
    if not inspect.isclass(value):
        return {name: parameters(value)}
    bases = [base for base in value.__mro__[1:-1] if base.__module__ == "builtins"]
    bases += [base for base in value.__mro__[1:] if base.__name__ in ("InputError", "Penalty")]
    facts = [f"is a {base.__name__}" for base in bases]
    if issubclass(value, BaseException):
        return {name: facts}
    if dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value)]
        facts += [f"attribute {field}" for field in fields if not field.startswith("_")]
    methods = {}
    for member, found in inspect.getmembers(value):
        if not member.startswith("_") or member in ("__iter__", "__len__"):
            facts.append(f"attribute {member}")
            if inspect.isroutine(found):
                methods[f"{name}.{member}"] = parameters(found)
    # Only tnrec itself can call a constructor that has a private parameter.
    if not any(each.startswith("_") for each in inspect.signature(value).parameters):
        facts += parameters(value)
    return {name: list(dict.fromkeys(facts))} | methods


def parameters(function):
    """Keyword-only parameters have no order that a caller could rely on."""
    facts, required = [], []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        is_positional = each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
        default = "" if each.default is each.empty else f" = {each.default!r}"
        where = f" at {place}" if is_positional else ""
        facts.append(f"{each.kind.description} {each.name}{default}{where}")
        if not default and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            required.append(each.name)
    return [*facts, f"requires ({', '.join(required)})"]


def describe_command(name, command):
    context = click.Context(command)
    facts, required = [], []
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        info = each.to_info_dict()
        spellings = [*each.opts, *each.secondary_opts]
        if each in arguments:
            spellings = [f"argument {arguments.index(each)}"]
        # A subclass of a type of click's takes all that it does, and a repeatable flag one value.
        known = next(kind for kind in type(each.type).__mro__ if kind.__module__ == "click.types")
        takes = "nothing" if info.get("is_flag") else known.__name__
        repeats = ["", ", repeatable"] if each.multiple or each.nargs == -1 else [""]
        default = each.default if isinstance(each.default, str | int | float) else None
        default = "" if default is None or default is False else f", default {default}"
        facts += [f"{name} takes {takes}{way}{default}" for name in spellings for way in repeats]
        facts += [f"{spellings[0]} may be {choice}" for choice in info["type"].get("choices", ())]
        required += spellings[:1] * each.required
    subjects = {name: [*facts, f"requires ({', '.join(required)})"]}
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            subjects |= describe_command(f"{name} {child}", command.get_command(context, child))
    return subjects


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))

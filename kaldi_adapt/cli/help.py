"""The layout of --help: what a command does, its options under headings, lists of choices, and examples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

from .flags import use_flags_of

COMMON = "Common options"
GENERAL = "General"
_METHODS = "Methods"
#: What many commands share. Where it would bury a command's own options, --help leaves it to --help-all.
_SHARED = (
    _METHODS,
    "Adaptation",
    "The transform",
    "Iterations and posteriors",
    "For the methods named",
    "Silence",
    "Features",
    "Search",
    "Jobs",
    GENERAL,
)
_MOST_OPTIONS = 20

METHODS = {
    "auto": "The default, which needs no tuning: maplr. --space both adds smap, and model varscale+emap.",
    "ml": "Maximum likelihood linear regression of the features (fMLLR) or the means (MLLR), as in Kaldi.",
    "fmllr": "ml in feature space.",
    "mllr": "ml in model space.",
    "dllr": "Discounted likelihood linear regression: MLLR on a blend of the speaker's and the training statistics.",
    "maplr": "Maximum a posteriori (MAP) linear regression: the most probable transform under a prior.",
    "dlt": "Discriminative linear transform: it lowers the expected phone error. It needs transcripts.",
    "mpe-dlt": "dlt with its default criterion, minimum phone error.",
    "map": "Maximum a posteriori adaptation of each Gaussian on its own, as gmm-adapt-map.",
    "map-mllr": "A transform of the means by maplr, and then map.",
    "emap": "Extended MAP: correlated means move together, so unseen Gaussians adapt too.",
    "psm": "Probabilistic spectral mapping: it adapts the mixture weights of each phone.",
    "smap": "Structural MAP of the model, on top of a feature transform: the second stage of --space both.",
    "varscale": "Variance scaling: one factor for each dimension of all variances.",
    "a+b": "Method b on top of method a, as in psm+emap.",
}


class OptionGroup:
    """Options, and groups of them, that --help lists under one heading.

    It decorates a `Command`, and later takes its own values from the command's. Groups with the same heading merge.
    """

    def __init__(self, heading: str, *members: click.Option | OptionGroup) -> None:
        self.heading = heading
        self._members = members
        self.options = tuple(option for _, option in self._with_headings())

    def __call__(self, command: click.Command) -> click.Command:
        if not isinstance(command, Command):
            raise TypeError(f"{command.name} must be declared with cls=Command to take a group of options.")
        for heading, option in self._with_headings():
            command.params.append(option)
            command.headings[option] = heading
        return command

    def take(self, values: dict[str, Any]) -> dict[str, Any]:
        return {str(option.name): values.pop(str(option.name)) for option in self.options}

    def _with_headings(self) -> Iterator[tuple[str, click.Option]]:
        for member in self._members:
            if isinstance(member, OptionGroup):
                yield from member._with_headings()
            else:
                yield self.heading, member


def _show_all(ctx: click.Context, option: click.Parameter, given: bool) -> None:
    if given:
        ctx.meta[str(option.name)] = True
        click.echo(ctx.get_help())
        ctx.exit()


_HELP_ALL = click.Option(
    ["--help-all"], is_flag=True, is_eager=True, expose_value=False, callback=_show_all, help="Show every option."
)


class Command(click.Command):
    """A command whose options come in `OptionGroup`s, listed in the order in which those were applied.

    The flags in `first` move from their groups to the top. `lists` explains choices, such as the methods, under a
    heading each. `examples` maps what a command line does to that line, and ends the help.
    """

    def __init__(
        self,
        *arguments: Any,
        examples: Mapping[str, str],
        first: Sequence[str] = (),
        lists: Mapping[str, Mapping[str, str]] | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(*arguments, **settings)
        self.examples = examples
        self.first = first
        self.lists = lists or {}
        self.headings: dict[click.Parameter, str] = {}

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        use_flags_of(ctx, args)
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), _HELP_ALL]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = self._sections(ctx)
        further = [heading for heading in sections if heading in _SHARED]
        if len(self.headings) > _MOST_OPTIONS and _HELP_ALL.name not in ctx.meta:
            methods = [(_METHODS, ", ".join(self.lists[_METHODS]))] if _METHODS in further else []
            options = ("Options", "; ".join(heading for heading in further if heading != _METHODS))
            sections = {heading: rows for heading, rows in sections.items() if heading not in further}
            sections["More with --help-all"] = [*methods, options]
        for heading, rows in sections.items():
            with formatter.section(heading):
                formatter.write_dl(rows)

    def _sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        rank = {flag: place for place, flag in enumerate(self.first)}
        sections: dict[str, list[tuple[str, str]]] = {COMMON: []}
        sections |= {heading: list(rows.items()) for heading, rows in self.lists.items()}
        sections |= {heading: [] for heading in self.headings.values() if heading not in sections}
        for option in sorted(self.get_params(ctx), key=lambda one: rank.get(one.opts[0], len(rank))):
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                heading = COMMON if option.opts[0] in rank else self.headings.get(option, GENERAL)
                sections.setdefault(heading, []).append(row)
        return {heading: rows for heading, rows in sections.items() if rows}

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples" if len(self.examples) > 1 else "Example"):
            for purpose, line in self.examples.items():
                formatter.write(f"  # {purpose}\n  {line}\n")  # Not wrapped, so that it can be pasted.

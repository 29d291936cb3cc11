"""What a caller may say about how to read a file, where its contents leave a doubt."""

from dataclasses import dataclass, fields, replace
from typing import Literal, Self, TypeAlias, get_args

from ..errors import InputError

Alpha: TypeAlias = Literal["band", "transparency"]
PixelOrder: TypeAlias = Literal["column-major", "row-major", "none"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
DecimalMark: TypeAlias = Literal["point", "comma"]
Repeats: TypeAlias = Literal["mean", "separate"]

NO_COLUMN = "none"

_CHOICES = {"date_order": DateOrder, "decimal": DecimalMark, "repeated_times": Repeats}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How to read a table. Whatever is left out is inferred.

    Attributes
    ----------
    header
        Whether the first row holds names, where it could also be data.
    time_column, item_column, value_columns
        Names, or positions counted from 1, with commas between them. `"none"` says that there is
        no time column, or that the table is wide.
    date_order
        Of day, month and year in a date such as 01/02/03.
    decimal
        The decimal mark. The other of the two may group thousands.
    repeated_times
        Rows with one time are one step, with their `mean`, or `separate` steps.
    missing_words
        Further words that mark a gap.
    missing_values
        Numbers that are no readings. They stay in the data, but count in no mean or spelling.
        A pair such as `("rain", -1)` holds for one column or series.
    add_rows
        Have `write` add a row for each time step that has none.
    """

    header: bool | None = None
    time_column: str | None = None
    item_column: str | None = None
    value_columns: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    repeated_times: Repeats | None = None
    missing_words: tuple[str, ...] = ()
    missing_values: tuple[float | tuple[str, float], ...] = ()
    add_rows: bool = False

    def __post_init__(self) -> None:
        for name, kind in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *get_args(kind)):
                raise InputError(f"{name} must be {' or '.join(get_args(kind))}, not {value!r}")

    def for_any_columns(self) -> Self:
        """Only those that hold for a table with other columns too."""
        return replace(self, header=None, time_column=None, item_column=None, value_columns=None)

    def refuse_for_other_file(self) -> None:
        """Raise `InputError` if anything was said that only a table can use."""
        for each in fields(self):
            if each.name != "missing_values" and getattr(self, each.name) != each.default:
                raise InputError(
                    f"`{each.name}` is for a table (.csv, .tsv, .txt or text in a .dat), and this "
                    "is none; leave it out"
                )


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read`, and those that only a restore or a data set gives.

    Attributes
    ----------
    pixel_order
        How the pixels run in a matrix of spectra that stands beside row and column counts, and is
        folded into a cube. `"none"` keeps the matrix. By default they run column by column, and
        data that looks otherwise is refused.
    bytes_per_entry
        The memory that the caller's work will take. A clip or a volume for which there is not so
        much is refused before it is decoded.
    room
        The bytes that the reader may hold while it gives windows. `None` if the file will be read
        as one window.
    """

    variable: str | None = None
    channel_axis: int | None = None
    table: TableOptions | None = None
    alpha: Alpha | None = None
    pixel_order: PixelOrder | None = None
    bytes_per_entry: float = 0
    room: float | None = None

    def __post_init__(self) -> None:
        if self.alpha not in (None, *get_args(Alpha)):
            raise InputError(f"`alpha` must be band or transparency, not {self.alpha!r}")
        if self.pixel_order not in (None, *get_args(PixelOrder)):
            raise InputError(
                f"unknown pixel order {self.pixel_order!r}; choose column-major, row-major or none"
            )

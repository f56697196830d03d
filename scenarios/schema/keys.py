"""The building blocks with which the keys of scenario.toml are declared."""

from datetime import date, datetime, time
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from scenarios.schema.stamps import parse_date


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def key(default: Any, meaning: str, unit: str = "", **bounds: Any) -> Any:
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **bounds)


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if isinstance(value, str) and value.endswith("%"):
        try:
            return float(value[:-1]) / 100
        except ValueError:
            return value
    return value


def _pair(value: object) -> object:
    if isinstance(value, str):
        value = [part.strip() for part in value.strip("[]()").split(",")]
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be a range such as [1, 3]")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("must have its lower end first")
    return pair


def _day(value: object) -> object:
    if isinstance(value, datetime):
        if value.time() != time():
            raise ValueError("must be a date, without a time of day")
        return value.date()
    return value if isinstance(value, date) else parse_date(str(value))


def _choice(value: object) -> object:
    return value.lower().replace("-", "_").replace(" ", "_") if isinstance(value, str) else value


def _unset(value: object) -> object:
    return None if str(value).lower() in ("", "none", "inf") else value


Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
Day = Annotated[date, BeforeValidator(_day)]
AnySpelling = BeforeValidator(_choice)
MayBeUnset = BeforeValidator(_unset)
IsPair = BeforeValidator(_pair)
IsOrdered = AfterValidator(_ordered)

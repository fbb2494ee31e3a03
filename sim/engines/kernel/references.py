"""Passing a large record by reference in compiled code.

numba passes a named tuple member by member, and with a hundred arrays that takes minutes to
compile. A reference is one pointer, and reads like the record itself.
"""

from collections.abc import Callable
from typing import Any

from numba import __version__, types

try:
    from numba.core import cgutils
    from numba.core.typing.templates import AttributeTemplate, infer_getattr
    from numba.extending import intrinsic, lower_getattr_generic, models, register_model
except ImportError as error:
    raise ImportError(
        f"numba {__version__} lacks a part that the compiled engine needs: {error}. Update "
        "ambusite, or install an earlier numba."
    ) from error


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"reference({record.name})")

    def member(self, name: str) -> Any:
        """The type of a member. One that is a record is given by reference too."""
        kind = self.record[self.record.fields.index(name)]
        return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


register_model(_Reference)(models.OpaqueModel)


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.member(name) if name in reference.record.fields else None


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    record = builder.bitcast(pointer, context.get_value_type(reference.record).as_pointer())
    member = cgutils.gep_inbounds(builder, record, 0, reference.record.fields.index(name))
    if isinstance(reference.member(name), _Reference):
        return builder.bitcast(member, cgutils.voidptr_t)
    return builder.load(member)


@intrinsic  # type: ignore[untyped-decorator]
def _refer(_: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return _Reference(record)(record), generate


by_reference: Callable[[Any], Any] = _refer
"""Gives a reference to a record, for functions that count no references, until its caller ends."""

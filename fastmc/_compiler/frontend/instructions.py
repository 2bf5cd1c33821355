"""This says what each instruction does, in Python 3.11 to 3.15.

An entry takes the machine, the frame and the step. It returns None to go on to the next step, or
else the states that take the current one's place.
"""

import builtins
import dis
import importlib.util
import inspect
import operator
import sys
import types
from collections.abc import Callable
from typing import Any

from ..._inspect.owners import is_library, is_users
from ..context.refusal import Inherent, Refusal
from ..ir.tape import active
from ..registry import DECLINED, Function, marker
from ..values.arrays import current
from ..values.chosen import Chosen, code_of
from ..values.kinds import Value
from ..values.parameters import expose, is_parameter, known_value, plain, read
from ..values.store import Collection, real_class
from . import prelude, primitives
from .bytecode import ITERATOR, Step, is_set_once, leads_to_call
from .cursors import END, GeneratorCall
from .sandbox.guard import natively
from .sandbox.trust import is_prelude, is_users_class
from .semantics import (
    attributes,
    cases,
    collecting,
    contexts,
    operations,
    parameters,
    strings,
    writes,
)
from .semantics.equality import identical
from .semantics.items import contained, delete_item, get_item, set_item
from .semantics.iterables import is_lazy, iterator_for, resumed
from .semantics.stars import Starred, is_of_tuples, is_uncounted, spread, with_length
from .state import UNSET, Call, Frame, Raised, State
from .tracer import Tracer

Following = list[State] | None
Action = Callable[[Tracer, Frame, Step], Any]
Take = Callable[[Frame, int], list[Any]]
Move = Callable[[Frame, str], object]
INSTRUCTIONS: dict[str, Callable[[Tracer, Frame, Step], Following]] = {}
NULL = marker()
"""This is an empty place on the stack."""

_LAZY_IMPORTS: Any = getattr(types, "LazyImportType", ())  # from Python 3.15
_builtins_of = operator.attrgetter("__builtins__")
_IS_SEQUENCE = 1 << 5  # among the flags of a type
_SYMBOLS = (
    "+:add -:sub *:mul /:truediv //:floordiv %:mod **:pow @:matmul &:and_ |:or_ ^:xor <<:lshift "
    ">>:rshift <:lt <=:le >:gt >=:ge ==:eq !=:ne"
)
_OPERATORS = {k: getattr(operator, v) for k, v in (pair.split(":") for pair in _SYMBOLS.split())}


def _does(names: str) -> Callable[[Action], Action]:
    def register(implementation: Action) -> Action:
        INSTRUCTIONS.update(dict.fromkeys(names.split(), implementation))
        return implementation

    return register


def _taken(frame: Frame, count: int) -> list[Any]:
    """Pop some values for an instruction that knows nothing of parameters."""
    return [*map(plain, frame.pop(count))]


def _maps(names: str, count: int, function: Function, take: Take = _taken) -> None:
    """Define instructions that replace `count` values by `function(machine, step, *values)`."""
    _does(names)(lambda it, frame, step: it.give(function(it, step, *take(frame, count))))


def _builds(names: str, function: Callable[[list[Any]], Any], each: int = 1) -> None:
    _does(names)(lambda it, frame, step: it.give(function(_taken(frame, each * step.argument))))


_does("NOP RESUME PRECALL COPY_FREE_VARS NOT_TAKEN")(lambda *_: None)
_does("POP_TOP POP_EXCEPT")(lambda _, frame, step: frame.pop(1) and None)
_does("POP_ITER")(lambda _, frame, step: frame.pop(-ITERATOR) and None)
_does("END_FOR")(lambda _, frame, step: frame.pop(-dis.stack_effect(dis.opmap["END_FOR"])) and None)
_does("PUSH_NULL")(lambda _, frame, step: frame.stack.append(NULL))
_does("LOAD_CONST LOAD_SMALL_INT LOAD_COMMON_CONSTANT")(
    lambda _, frame, step: frame.stack.append(step.value)
)
_does("COPY")(lambda _, frame, step: frame.stack.append(frame.stack[-step.argument]))
_does("KW_NAMES")(lambda _, frame, step: setattr(frame, "keywords", step.value))
_maps("LOAD_ASSERTION_ERROR", 0, lambda *_: AssertionError)


@_does("SWAP")
def _swap(_: Tracer, frame: Frame, step: Step) -> None:
    stack, other = frame.stack, -step.argument
    stack[-1], stack[other] = stack[other], stack[-1]


# Variables


def _load(frame: Frame, name: str) -> None:
    if (value := frame.names.get(name, UNSET)) is UNSET:
        raise Raised(UnboundLocalError(f"{name} has no value"))
    if type(value) is Chosen and active.heap.codes.get(id(UNSET)) in value.schema.codes:
        active.heap.plan.was_bold = True
        active.tape.leave_to_python(value.is_option(code_of(UNSET)), f"{name} has no value")
        frame.names[name] = value.without(UNSET)
    frame.stack.append(frame.names[name])


def _store(frame: Frame, name: str) -> None:
    frame.names[name] = frame.stack.pop()
    if frame.names[name] is NULL:
        del frame.names[name]


def _define_pair(names: str, first: Move, second: Move) -> None:
    _does(names)(lambda _, frame, step: first(frame, step.value[0]) or second(frame, step.value[1]))


_does("LOAD_FAST LOAD_FAST_CHECK LOAD_FAST_BORROW LOAD_CLOSURE")(
    lambda _, frame, step: _load(frame, step.value)
)
_does("STORE_FAST")(lambda _, frame, step: _store(frame, step.value))
_does("DELETE_FAST")(lambda _, frame, step: frame.names.__delitem__(step.value))
_maps("LOAD_FAST_AND_CLEAR", 0, lambda machine, step: machine.frame.names.pop(step.value, NULL))
_define_pair("LOAD_FAST_LOAD_FAST LOAD_FAST_BORROW_LOAD_FAST_BORROW", _load, _load)
_define_pair("STORE_FAST_LOAD_FAST", _store, _load)
_define_pair("STORE_FAST_STORE_FAST", _store, _store)


@_does("MAKE_CELL")
def _make_cell(_: Tracer, frame: Frame, step: Step) -> None:
    given = [frame.names[step.value]] if step.value in frame.names else []
    frame.names[step.value] = cell = active.heap.adopt(types.CellType(*given))
    if is_set_once(frame.function.__code__, step.value):
        active.heap.finals.update(active.heap.sites_of(cell))


@_does("LOAD_DEREF")
def _load_from_cell(_: Tracer, frame: Frame, step: Step) -> None:
    is_made = active.heap.birth(cell := frame.names[step.value]) is not None
    if is_made or (value := writes.loaded(cell, step.value)) is DECLINED:
        value = cell.cell_contents
        value = read(cell, step.value, value) if is_users(frame.function) else value
    frame.stack.append(value)


@_does("STORE_DEREF")
def _store_in_cell(_: Tracer, frame: Frame, step: Step) -> None:
    if active.heap.birth(cell := frame.names[step.value]) is None:
        writes.store(cell, step.value, plain(frame.stack.pop()))
    else:
        active.heap.touch(cell)
        cell.cell_contents = frame.stack.pop()


@_does("STORE_GLOBAL")
def _store_global(machine: Tracer, frame: Frame, step: Step) -> None:
    machine.note_read(scope := frame.function.__globals__, step.value)
    writes.store(scope, step.value, plain(frame.stack.pop()))


def _global(frame: Frame, name: str) -> Value:
    value = (scope := frame.function.__globals__).get(name, NULL)
    if value is NULL and (value := _builtins_of(frame.function).get(name, NULL)) is NULL:
        raise Raised(NameError(f"name {name!r} is not defined"))
    if isinstance(value, _LAZY_IMPORTS):
        value = value.resolve()
    return read(scope, name, value) if is_users(frame.function) else value


@_does("LOAD_GLOBAL")
def _load_global(machine: Tracer, frame: Frame, step: Step) -> None:
    machine.note_read(scope := frame.function.__globals__, step.value)
    value = writes.loaded(scope, step.value)
    frame.stack += [NULL] * (step.argument & 1)
    frame.stack.append(_global(frame, step.value) if value is DECLINED else value)


@_does("IMPORT_NAME")
def _import(machine: Tracer, frame: Frame, step: Step) -> None:
    """A module of the user's is not run for a branch that no sample may take."""
    (level, names), scope = frame.pop(2), frame.function.__globals__
    name = importlib.util.resolve_name("." * level + step.value, scope.get("__package__"))
    if name not in sys.modules and not is_library(name) and active.tape.branch.depth:
        machine.note_read(sys.modules, name)
        raise Inherent(f"it imports {name} in a branch. Import that beforehand")
    frame.stack.append(module := builtins.__import__(step.value, scope, None, names, level))
    machine.note_read(sys.modules, module.__name__)


def _attribute(machine: Tracer, owner: Value, name: str) -> Following:
    value = attributes.get(machine, owner := known_value(owner), name)
    is_written = any(key[1] == name for key in active.heap.scratch)
    if is_users(machine.frame.function) and not is_written:
        return machine.give(parameters.attribute(owner, name, value))
    expose(owner)
    return machine.give(value)


_does("IMPORT_FROM")(lambda machine, frame, step: _attribute(machine, frame.stack[-1], step.value))

# Operators, attributes and items


def _item(container: Value, key: Value) -> Value:
    found = parameters.item(container, key := plain(key))
    writes.note_item_read(container, key)
    return get_item(plain(container), key) if found is DECLINED else found


@_does("BINARY_OP COMPARE_OP")
def _binary(machine: Tracer, frame: Frame, step: Step) -> Following:
    symbol, operands = step.text.removeprefix("bool(").removesuffix(")"), frame.pop(2)
    if symbol == "[]":
        return machine.give(_item(*operands))
    function = _OPERATORS.get(symbol) or _OPERATORS[symbol[:-1]]
    if frame.is_jitted and step.name == "BINARY_OP":
        operands = operations.in_numba(function, *operands)
    result, operands = parameters.taken(function, operands)
    if result is not DECLINED:
        return machine.give(result)
    apply = operations.binary if symbol in _OPERATORS else operations.in_place
    return machine.give(apply(function, *operands))


def _is(a: Value, b: Value) -> Any:
    return identical(a, b) if a is None or b is None else identical(plain(a), plain(b))


def _set_attribute(machine: Tracer, step: Step, value: Value, owner: Value) -> Value:
    """An object that the function has made may keep a parameter, as a variable does."""
    expose(value)
    is_made = active.heap.birth(owner) is not None and is_users_class(type(owner))
    may_keep = is_made and is_users(machine.frame.function) and not active.tape.scope.depth
    active.heap.plan.is_used |= may_keep and is_parameter(value)  # so a refusal is tried without
    return attributes.put(machine, plain(owner), step.value, value if may_keep else plain(value))


def _unary(function: Function) -> Function:
    def apply(machine: Tracer, _: Step, x: Value) -> Value:
        operands = operations.in_numba(function, x) if machine.frame.is_jitted else [x]
        result, operands = parameters.taken(function, operands)
        return operations.unary(function, *operands) if result is DECLINED else result

    return apply


_maps("UNARY_NEGATIVE", 1, _unary(operator.neg), Frame.pop)
_maps("UNARY_POSITIVE", 1, _unary(operator.pos))
_maps("UNARY_INVERT", 1, _unary(operator.invert))
_maps("UNARY_NOT", 1, lambda machine, _, x: machine.truth(x) == 0, Frame.pop)
_maps("TO_BOOL", 1, lambda machine, _, x: machine.truth(x), Frame.pop)
_maps("IS_OP", 2, lambda _, step, a, b: _is(a, b) != bool(step.argument), Frame.pop)
_maps("CONTAINS_OP", 2, lambda _, step, a, b: contained(a, b, bool(step.argument)))
_maps("BINARY_SUBSCR", 2, lambda _, step, a, key: _item(a, key), Frame.pop)
_maps("BINARY_SLICE", 3, lambda _, step, a, *ends: get_item(a, slice(*ends)))
_maps("STORE_SUBSCR", 3, lambda _, step, item, a, key: set_item(a, key, item))
_maps("STORE_SLICE", 4, lambda _, step, item, a, *ends: set_item(a, slice(*ends), item))
_maps("DELETE_SUBSCR", 2, lambda _, step, a, key: delete_item(a, key))
_maps("STORE_ATTR", 2, _set_attribute, Frame.pop)
_does("GET_LEN")(lambda machine, frame, step: machine.give(Call(len, frame.stack[-1:])))


@_does("MATCH_SEQUENCE")
def _match_sequence(_: Tracer, frame: Frame, step: Step) -> None:
    kinds: set[type] = {type(top := frame.stack[-1])}
    if type(top) is Chosen and (schema := top.schema):
        kinds = {*schema.classes, *schema.kinds, *[schema.holder or int] * schema.is_mixed}
    answers = {bool(real_class(x).__flags__ & _IS_SEQUENCE) for x in kinds}
    if len(answers) > 1:
        raise Refusal("whether it matches a sequence depends on the sample")
    frame.stack.append(answers.pop())


@_does("LOAD_ATTR LOAD_METHOD")
def _load_attribute(machine: Tracer, frame: Frame, step: Step) -> Following:
    owner = frame.stack.pop()
    if step.name == "LOAD_METHOD" or (sys.version_info >= (3, 12) and step.argument & 1):
        frame.stack.append(NULL)
    return _attribute(machine, owner, step.value)


@_does("LOAD_SUPER_ATTR")
def _load_from_super(machine: Tracer, frame: Frame, step: Step) -> Following:
    function, *given = frame.pop(3)
    owner = machine.evaluate(function, *given)
    frame.stack += [NULL] * (step.argument & 1)
    return machine.give(attributes.get(machine, owner, step.value))


# Containers and text


def _keyed(kind: type, keys: list[Value], *values: list[Value]) -> Value:
    """Build a set or a dict. Only the keys are looked at."""
    items = list(zip(keys, *values, strict=True)) if values else keys
    if collecting.has_traced_items(keys):
        return Call(kind, (items,))
    natively(set, keys)
    return active.heap.adopt(kind(items))


_builds("BUILD_TUPLE", tuple)
_builds("BUILD_LIST", lambda x: active.heap.adopt(x))
_builds("BUILD_SET", lambda x: _keyed(set, x))
_builds("BUILD_MAP", lambda x: _keyed(dict, x[::2], x[1::2]), 2)
_builds("BUILD_SLICE", lambda x: slice(*x))
_builds("BUILD_STRING", lambda x: strings.joined("", x))
_maps("LIST_TO_TUPLE", 1, lambda _, step, items: Call(tuple, (items,)))
_maps("FORMAT_SIMPLE", 1, lambda _, step, x: strings.formatted(x))
_maps("FORMAT_WITH_SPEC", 2, lambda _, step, x, spec: strings.formatted(x, None, spec))
_CONVERSIONS = (str, repr, ascii)
_maps("CONVERT_VALUE", 1, lambda _, step, x: strings.formatted(x, _CONVERSIONS[step.argument - 1]))


@_does("FORMAT_VALUE")
def _format(_: Tracer, frame: Frame, step: Step) -> None:
    x, *spec = _taken(frame, 1 + step.value[1])
    frame.stack.append(strings.formatted(x, step.value[0], *spec))


@_does("BUILD_CONST_KEY_MAP")
def _build_map(_: Tracer, frame: Frame, step: Step) -> None:
    *values, keys = _taken(frame, step.argument + 1)
    frame.stack.append(active.heap.adopt(dict(zip(keys, values, strict=True))))


def _items(machine: Tracer, items: Any, count: int | None = None) -> list[Value]:
    """`count` is how many there should be. Python takes the samples that have another number."""
    items = current(plain(items))
    if count is not None and is_of_tuples(items):
        items = machine.evaluate(*with_length(items, count))
    if type(items) not in (list, tuple) and is_lazy(items):
        items = machine.evaluate(list, items)
    if isinstance(items, Collection):
        return collecting.unpacked(items, count)
    if type(items) not in (list, tuple):
        items = natively(list, items)
    machine.budget.spend_on_items(len(items))
    return [*map(writes.checked, items)]


def _adds(name: str, count: int, method: str) -> None:
    """Define an instruction that calls a method of a container further down the stack."""

    def implementation(machine: Tracer, frame: Frame, step: Step) -> Following:
        values, container = _taken(frame, count), frame.stack[-step.argument]
        if (
            name == "LIST_EXTEND"
            and is_uncounted(values[0])
            and leads_to_call(frame.steps, frame.at)
        ):
            values = [Starred(values[0])]
        if type(container) is list and (name == "LIST_APPEND" or type(values[0]) is Starred):
            active.heap.touch(container)
            container.append(*values)
            return None
        return machine.give(Call(getattr(container, method), values))

    _does(name)(implementation)


_adds("LIST_APPEND", 1, "append")
_adds("LIST_EXTEND", 1, "extend")
_adds("SET_ADD", 1, "add")
_adds("SET_UPDATE", 1, "update")
_adds("MAP_ADD", 2, "__setitem__")


@_does("DICT_UPDATE DICT_MERGE")
def _merge(machine: Tracer, frame: Frame, step: Step) -> Following:
    more, table = current(plain(frame.stack.pop())), frame.stack[-step.argument]
    if cases.is_open(more := primitives.as_real(more)) and step.name == "DICT_UPDATE":
        return machine.give(cases.parted(prelude.update, (table, more)))
    if cases.is_open(more) and frame.steps[frame.at + 1].name == "CALL_FUNCTION_EX":
        frame.stack[-1] = Starred((table, more))
        return None
    if isinstance(more, Collection) or isinstance(table, Collection):
        if step.name == "DICT_MERGE":
            raise Refusal("the sample decides the keywords of a call")
        return machine.give(Call(table.update, (more,)))
    more = more if type(more) is dict else natively(dict, more)
    if step.name == "DICT_MERGE" and table.keys() & more.keys():
        raise Refusal("a call has a keyword twice")
    active.heap.touch(table)
    return table.update(more)


@_does("UNPACK_SEQUENCE UNPACK_EX")
def _unpack(machine: Tracer, frame: Frame, step: Step) -> None:
    count = step.argument
    items = _items(machine, frame.stack.pop(), None if step.name == "UNPACK_EX" else count)
    if step.name == "UNPACK_EX":
        before, end = count & 255, len(items) - (count >> 8)
        count = before + 1 + (count >> 8) if before <= end else -1
        items = [*items[:before], active.heap.adopt(items[before:end]), *items[end:]]
    if len(items) != count:
        raise Raised(ValueError("the number of values to unpack is wrong"))
    frame.stack += items[::-1]


@_does("CALL_INTRINSIC_1")
def _intrinsic(machine: Tracer, frame: Frame, step: Step) -> Following:
    if step.text == "INTRINSIC_STOPITERATION_ERROR":
        if isinstance(frame.stack[-1], StopIteration):
            raise Inherent("a generator raises StopIteration")
        return None
    if (name := step.text.removeprefix("INTRINSIC_")) not in INSTRUCTIONS:
        raise Inherent(f"Python's {name} cannot be traced")
    return INSTRUCTIONS[name](machine, frame, step)


# Jumps and loops

_does("JUMP_FORWARD JUMP_BACKWARD JUMP_BACKWARD_NO_INTERRUPT")(
    lambda machine, _, step: machine.jump(step.target)
)


def _define_jumps() -> None:
    def by_test(machine: Tracer, frame: Frame, step: Step) -> Following:
        value, keeps = frame.stack.pop(), step.name.endswith("OR_POP")
        test = identical(value, None) if "NONE" in step.name else machine.truth(value)
        jumps_if = "FALSE" not in step.name and "NOT_NONE" not in step.name
        states = []
        for outcome, state in machine.sides(test):
            own = state.frames[-1]
            own.at = step.target if outcome == jumps_if else own.at + 1
            own.stack += [value] * (keeps and outcome == jumps_if)
            if type(value) is Chosen and (outcome or "NONE" in step.name):
                sure = None if outcome and "NONE" in step.name else value.without(None)
                own.names = {name: sure if x is value else x for name, x in own.names.items()}
            states.append(state)
        return states

    jumps = (name for name in dis.opmap if "JUMP" in name and "_IF_" in name)
    _does(" ".join(name for name in jumps if "INSTRUMENTED" not in name))(by_test)


_define_jumps()


@_does("GET_ITER GET_YIELD_FROM_ITER")
def _get_iterator(machine: Tracer, frame: Frame, step: Step) -> None:
    iterator = iterator_for(machine, plain(frame.stack.pop()))
    frame.stack += [iterator, NULL][:-ITERATOR]


def leave_loop(frame: Frame, result: Value = None) -> None:
    """Leave a loop whose iterator has no more items.

    `result` is what a generator returned, for `yield from`.
    """
    step = frame.step
    if "END_FOR" in dis.opmap:
        frame.stack.append(result)
    else:
        frame.stack[-1:] = [result] * (step.name == "SEND")
    frame.at = step.target


@_does("FOR_ITER SEND")
def _next_item(machine: Tracer, frame: Frame, step: Step) -> Following:
    frame.pop(step.name == "SEND")
    iterator = frame.stack[ITERATOR] = iterator_for(machine, frame.stack[ITERATOR])
    if isinstance(iterator, GeneratorCall):
        if iterator.content is not None:
            return machine.give(resumed(iterator))
        leave_loop(frame)
        return [machine.state]
    states = []
    for has_more, state in machine.sides(iterator.has_more()):
        own = state.frames[-1]
        if has_more:
            state.enter()
            try:
                own.stack.append(writes.checked(iterator.take()))
            except Refusal as refusal:  # which must spare the lanes that have no more items
                states += machine.refuse(state, refusal)
                continue
            own.at += 1
        else:
            leave_loop(own)
        states.append(state)
    return states


_maps("END_SEND", 1 - ITERATOR, lambda _, step, *items: items[-1])

# Calls


def _call(
    machine: Tracer, pair: list[Value], arguments: list[Value], options: dict[str, Value]
) -> Following:
    function, *first = (x for x in pair if x is not NULL)
    machine.called[machine.frame.step] = function
    return machine.give(Call(function, (*first, *arguments), options))


@_does("CALL CALL_KW")
def _call_plainly(machine: Tracer, frame: Frame, step: Step) -> Following:
    names, frame.keywords = frame.stack.pop() if step.name == "CALL_KW" else frame.keywords, ()
    options = dict(zip(names, frame.pop(len(names)), strict=True))
    arguments = frame.pop(step.argument - len(names))
    return _call(machine, frame.pop(2), arguments, options)


@_does("CALL_FUNCTION_EX")
def _call_with_stars(machine: Tracer, frame: Frame, step: Step) -> Following:
    has_options = step.argument & 1 or sys.version_info >= (3, 14)
    options: Any = plain(frame.stack.pop()) if has_options else NULL
    if type(options) is Starred:
        *pair, given = frame.pop(3)
        function, *first = (x for x in pair if x is not NULL)
        parts = function, tuple(first), given, *options.items
        return machine.give(cases.parted(prelude.spread_keywords, parts))
    options, given = {} if options is NULL else dict(options), plain(frame.stack.pop())
    arguments: list[Any] = [Starred(given)] if is_uncounted(given) else _items(machine, given)
    if not arguments or type(arguments[-1]) is not Starred:
        return _call(machine, frame.pop(2), arguments, options)
    function, *first = (x for x in frame.pop(2) if x is not NULL)
    return machine.give(spread(function, (*first, *arguments[:-1]), arguments[-1].items, options))


def _with_attribute(function: types.FunctionType, flag: int, value: Any) -> types.FunctionType:
    if flag == 8:
        code, scope = function.__code__, function.__globals__
        made = types.FunctionType(code, scope, None, function.__defaults__, value)
        made.__kwdefaults__ = function.__kwdefaults__
        return active.heap.adopt(made)
    if flag in (1, 2):
        setattr(function, "__defaults__" if flag == 1 else "__kwdefaults__", value)
    return function


@_does("MAKE_FUNCTION")
def _make_function(_: Tracer, frame: Frame, step: Step) -> None:
    code = frame.stack.pop()
    cells = tuple(types.CellType() for _ in code.co_freevars)
    function = types.FunctionType(code, frame.function.__globals__, closure=cells)
    for flag in (8, 4, 2, 1):
        if step.argument & flag:
            function = _with_attribute(function, flag, frame.stack.pop())
    frame.stack.append(active.heap.adopt(function))


_maps("SET_FUNCTION_ATTRIBUTE", 2, lambda _, step, x, f: _with_attribute(f, step.argument, x))


@_does("RETURN_VALUE RETURN_CONST")
def _return(machine: Tracer, frame: Frame, step: Step) -> Following:
    value = step.value if step.name == "RETURN_CONST" else frame.stack.pop()
    machine.end_call()
    if frame.generator is None or frame.sink is not None:
        return machine.return_with(value)
    if value is not None and is_prelude(machine.frame.function):
        raise Inherent("a generator that returns a value is run to its end by next()")
    leave_loop(machine.frame, value)
    return [machine.state]


@_does("RETURN_GENERATOR")
def _make_generator(machine: Tracer, frame: Frame, step: Step) -> Following:
    if not frame.function.__code__.co_flags & inspect.CO_GENERATOR:
        raise Inherent("it calls a coroutine")
    machine.state.frames.pop().at += 1
    return machine.return_with(
        GeneratorCall(frame, lambda items: machine.evaluate(prelude.following, items, END))
    )


@_does("YIELD_VALUE")
def _yield(machine: Tracer, frame: Frame, step: Step) -> Following:
    item = frame.stack.pop()
    if frame.sink is not None:
        return machine.give(Call(frame.sink, (item,)))
    machine.state.frames.pop().at += 1
    active.heap.touch(frame.generator)
    frame.generator.content = frame  # type: ignore[union-attr]
    return machine.return_with(item)


# Exceptions


@_does("RAISE_VARARGS RERAISE")
def _raise(machine: Tracer, frame: Frame, step: Step) -> Following:
    if step.name == "RAISE_VARARGS" and not step.argument:
        raise Inherent("it raises an error again")
    error = frame.pop(step.argument if step.name == "RAISE_VARARGS" else 1)[0]
    error = machine.evaluate(error) if isinstance(error, type) else error
    if not isinstance(error, BaseException):
        raise Inherent("it raises what is no exception")
    return machine.throw(error)


_does("PUSH_EXC_INFO")(lambda _, frame, step: frame.stack.insert(-1, None))
_does("CHECK_EXC_MATCH")(
    lambda _, frame, step: frame.stack.append(isinstance(frame.stack[-2], frame.stack.pop()))
)


@_does("WITH_EXCEPT_START")
def _leave_with_error(_: Tracer, frame: Frame, step: Step) -> None:
    if not contexts.does_nothing(frame.stack[-5 if frame.stack[-4] is NULL else -4]):
        raise Inherent("an error reaches a context manager")
    frame.stack.append(False)


@_does("BEFORE_WITH")
def _enter(machine: Tracer, frame: Frame, step: Step) -> Following:
    frame.stack.append(contexts.method_of(manager := frame.stack.pop(), "__exit__"))
    return machine.give(Call(contexts.method_of(manager, "__enter__"), ()))


@_does("LOAD_SPECIAL")
def _load_special(_: Tracer, frame: Frame, step: Step) -> None:
    frame.stack += contexts.method_of(frame.stack.pop(), step.text), NULL

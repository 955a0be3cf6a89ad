"""Random expressions over numbers, lists and matrices, each with its meaning in NumPy."""

import operator
from typing import NamedTuple

import numpy as np

SIGNS = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne},
}
OF_ONE = {
    "abs({})": np.abs,
    "sign({})": np.sign,
    "floor({})": np.floor,
    "tanh({})": np.tanh,
    "(-{})": np.negative,
    "clip({}, -1, 0.5)": lambda a: np.clip(a, -1, 0.5),
    "(-1 < {} <= 0.5)": lambda a: (a > -1) & (a <= 0.5),
    "where({0} > 0.25, log({0}), 1)": lambda a: np.where(a > 0.25, np.log(a), 1),
    "where({0} < 0, 0, sqrt({0}))": lambda a: np.where(a < 0, 0, np.sqrt(a)),
    "where(abs({0}) >= 0.5, 1/{0}, 2)": lambda a: np.where(abs(a) >= 0.5, 1 / a, 2),
}
OF_TWO = {
    **{f"({{}} {sign} {{}})": function for sign, function in SIGNS.items()},
    "min({}, {})": np.minimum,
    "max({}, {})": np.maximum,
    # An angle jumps at y = 0, where doubles have a sign and exact numbers have none.
    "atan2({} + 0.013, {})": lambda y, x: np.arctan2(y + 0.013, x),
}
REDUCTIONS = {"sum({})": np.sum, "min({})": np.min, "max({})": np.max, "norm({})": np.linalg.norm}


class Law(NamedTuple):
    text: str
    function: object  # of a dict from names to arrays

    def value(self, values):
        with np.errstate(all="ignore"):
            return self.function({name: np.array(v, float) for name, v in values.items()})


def _of(form, function, *parts):
    def value(values):
        return np.asarray(function(*(part.function(values) for part in parts)), float)

    return Law(form.format(*(part.text for part in parts)), value)


def draw_law(random, shape, shapes, depth):
    """An expression of this shape. `shapes` has that of each name, and one name of each list's."""
    lists = sorted({each for each in shapes.values() if len(each) == 1})
    matrices = sorted({each for each in shapes.values() if len(each) == 2})

    def part(its_shape=shape):
        return draw_law(random, its_shape, shapes, depth - 1)

    def leaf():
        names = [name for name, each in shapes.items() if each == shape]
        if not shape and random.random() < 0.3:
            number = random.choice([0, 1, 2, 0.3, 1.7])
            return Law(str(number), lambda _: np.float64(number))
        if not names:
            return _of("transpose({})", np.transpose, draw_law(random, shape[::-1], shapes, 0))
        name = random.choice(names)
        return Law(name, lambda values: values[name])

    def of_two():
        pair = [part(), part(random.choice([shape, ()]))]
        random.shuffle(pair)
        forms = list(OF_TWO.items())
        return _of(*random.choice(forms[:3] if random.random() < 0.6 else forms), *pair)

    def element():
        [length] = its_shape = random.choice(lists)
        index = random.randrange(-length, length)
        return _of(f"at({{}}, {index})", lambda v: v[index], part(its_shape))

    def product():
        rows, columns = random.choice(fitting)
        if rows == shape[0]:
            return _of("({} @ {})", np.matmul, part((rows, columns)), part((columns,)))
        return _of("({} @ {})", np.matmul, part((rows,)), part((rows, columns)))

    def typed():
        form = f"[{', '.join(['{}'] * shape[0])}]"
        return _of(form, lambda *items: items, *(part(shape[1:]) for _ in range(shape[0])))

    def chosen():
        condition = part(random.choice([shape, ()]))
        return _of(
            "where({}, {}, {})", np.where, condition, part(), part(random.choice([shape, ()]))
        )

    kinds = [of_two, of_two, chosen, lambda: _of(*random.choice(list(OF_ONE.items())), part())]
    if not shape:
        both = random.choice(lists)
        kinds += [
            element,
            lambda: _of(*random.choice(list(REDUCTIONS.items())), part(random.choice(lists))),
            lambda: _of(
                random.choice(["({} @ {})", "dot({}, {})"]), np.dot, part(both), part(both)
            ),
        ]
    if len(shape) == 1:
        kinds.append(lambda: _of("cumsum({})", np.cumsum, part()))
        if fitting := [each for each in matrices if shape[0] in each]:
            kinds += [product, product]
    if len(shape) == 2:
        if {(shape[1], shape[1])} & set(matrices):
            kinds.append(lambda: _of("({} @ {})", np.matmul, part(), part((shape[1], shape[1]))))
        if shape[::-1] in matrices or shape in matrices:
            kinds.append(lambda: _of("transpose({})", np.transpose, part(shape[::-1])))
    if shape and shape[0] <= 3 and (len(shape) == 1 or shape[1:] in lists):
        kinds.append(typed)
    return random.choice(kinds)() if depth else leaf()


def draw_values(random, shapes):
    """Within ±2, as agentd holds them."""

    def draw(shape):
        return tuple(draw(shape[1:]) for _ in range(shape[0])) if shape else random.uniform(-2, 2)

    return {name: draw(shape) for name, shape in shapes.items()}

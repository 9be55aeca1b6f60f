"""Small kernels that expose one piece of the compiler to NumPy."""

import numpy as np

from kermack.compiler.builder import Builder
from kermack.compiler.jit import Program, Workspace, address_of
from kermack.compiler.memory import Array, Buffer, Shared, Variable
from kermack.compiler.random import Stream
from kermack.compiler.samplers import Samplers

LANES = 8


def _over_blocks(k, count, arguments, output, body):
    """Read a block of each argument into the lanes, run the body, and write the block of results."""
    inputs, result = Array(k, len(arguments)), Variable(k)
    for block in k.loop(0, count / LANES):
        for lane in k.loop(0, LANES):
            with k.in_lane(lane):
                for slot, argument in enumerate(arguments):
                    inputs[slot] = argument[block * LANES + lane]
        result.set(body(*(inputs[slot] for slot in range(len(arguments)))))
        for lane in k.loop(0, LANES):
            with k.in_lane(lane):
                output[block * LANES + lane] = result


def elementwise(make_body, arity):
    """Compile make_body(k) -> (set-up, body), as a function of arrays."""
    k = Builder(LANES, unrolled=True)
    count, output = Shared(k), Buffer(k)
    arguments = [Buffer(k) for _ in range(arity)]
    set_up, body = make_body(k)

    def main():
        set_up()
        _over_blocks(k, count.get(), arguments, output, body)

    k.entry("main", main)
    program = Program(k)

    def call(*arrays):
        arrays = np.broadcast_arrays(*arrays)
        size = arrays[0].size
        padded = [np.pad(np.asarray(a, float), (0, -size % LANES)) for a in arrays]
        result = np.empty_like(padded[0])
        Workspace(program, result.size, address_of(result), *map(address_of, padded)).call("main")
        return result[:size]

    return call


def vectorised(function, arity=1):
    return elementwise(lambda k: (lambda: None, lambda *args: function(k, *args)), arity)


def sampler(name, arity, seed, kind=Samplers):
    """Lane i draws from the stream of run i."""

    def make_body(k):
        stream = Stream(k)

        def set_up():
            for lane in k.loop(0, LANES):
                with k.in_lane(lane):
                    stream.seed(k.value(seed, "i64"), lane)

        return set_up, getattr(kind(stream), name)

    return elementwise(make_body, arity)

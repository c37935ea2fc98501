# What the kernel needs from the machine, in C. native.py gives the same in Python, with the docs.

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY, NAN, atan, cos, exp, fabs, floor, fmod, isfinite, isnan, log, log1p, sin, sqrt, tan,
    tanh,
)
from libc.math cimport pow as power
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

import numpy as np

cdef extern from *:
    """
    #if defined(__GNUC__)
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    #define prefetch(p) (__builtin_prefetch(p), __builtin_prefetch((char*)(p) + 64))
    static __attribute__((cold, noinline)) void rarely(void) { __asm__(""); }
    #else
    #define prefetch(p)
    #define rarely()
    #endif
    static long long empty_array[2];
    #define NO_ITEMS ((void*)(empty_array + 1))
    #if defined(__linux__)
    #include <sys/mman.h>
    #endif
    /* A large population is read at random, and with small pages most reads would miss the TLB. */
    static void ask_for_huge_pages(char* start, size_t size) {
    #if defined(MADV_HUGEPAGE)
        size_t offset = -(size_t)start & 4095;
        if (size >= 1 << 22) madvise(start + offset, size - offset, MADV_HUGEPAGE);
    #endif
    }
    """
    void ask_for_huge_pages(char* start, size_t size) nogil
    void prefetch(void* record) nogil
    void rarely() nogil
    void* NO_ITEMS
    void Py_FatalError(const char* message) nogil

ctypedef int32_t Small
ctypedef void* Host

cdef enum:
    SMALL_CHUNK = 1 << 16  # things are cut from chunks of this many bytes at first,
    HUGE_CHUNK = 1 << 25  # and of this many once a run has taken a megabyte
    LARGE = 1 << 14  # anything larger has a block of its own, which is freed when it grows

cdef struct Block:
    Block* previous
    Block* next

cdef struct Memory:
    Block blocks  # the head of a ring
    char* spare
    int64_t spare_size
    int64_t used


cdef Memory* open_memory() except NULL:
    cdef Memory* memory = <Memory*>calloc(1, sizeof(Memory))
    if memory is NULL:
        raise MemoryError
    memory.blocks.previous = memory.blocks.next = &memory.blocks
    return memory


cdef void close_memory(Memory* memory) noexcept nogil:
    while memory.blocks.next is not &memory.blocks:
        free_block(memory.blocks.next)
    free(memory)


cdef void free_block(Block* block) noexcept nogil:
    block.previous.next = block.next
    block.next.previous = block.previous
    free(block)


cdef char* allocate_block(Memory* memory, int64_t size) noexcept nogil:
    cdef Block* block = <Block*>calloc(1, sizeof(Block) + size)
    if block is NULL:  # a run's memory budget stops it well before this
        Py_FatalError("habm: the system has no memory left")
    ask_for_huge_pages(<char*>block, size)
    block.previous = &memory.blocks
    block.next = memory.blocks.next
    block.next.previous = block
    memory.blocks.next = block
    return <char*>(block + 1)


cdef void* allocate(Memory* memory, int64_t size) noexcept nogil:
    memory.used += size
    if size > LARGE:
        return allocate_block(memory, size)
    size = (size + 7) & ~7
    if size > memory.spare_size:
        memory.spare_size = SMALL_CHUNK if memory.used < 1 << 20 else HUGE_CHUNK
        memory.spare = allocate_block(memory, memory.spare_size)
    memory.spare += size
    memory.spare_size -= size
    return memory.spare - size


# An array's items all take 8 bytes, and its length stands just before them.
cdef inline int64_t length_of(void* items) noexcept nogil:
    return (<int64_t*>items)[-1]


cdef void* allocate_array(Memory* memory, int64_t length) noexcept nogil:
    if length == 0:
        return NO_ITEMS
    cdef int64_t* header = <int64_t*>allocate(memory, 8 * (length + 1))
    header[0] = length
    return header + 1


cdef void* grow_array(Memory* memory, void* old, int64_t length) noexcept nogil:
    cdef void* items = allocate_array(memory, length)
    cdef int64_t size = 8 * (length_of(old) + 1)
    if size > 8:
        memcpy(items, old, size - 8)
    if size > LARGE:
        free_block(<Block*>(<int64_t*>old - 1) - 1)
        memory.used -= size
    return items


cdef inline void prefetch_home(void* home) noexcept nogil:
    prefetch(home)
    prefetch(<char*>home + 128)


cdef inline void prefetch_item(void* items, int64_t position) noexcept nogil:
    prefetch(<int64_t*>items + position)


cdef inline void prefetch_span(void* start, int64_t items) noexcept nogil:
    cdef int64_t position
    for position in range(0, items, 16):
        prefetch(<int64_t*>start + position)


cdef object to_numpy(double* values, int64_t length):
    result = np.empty(length)
    cdef double[::1] view = result
    if length > 0:
        memcpy(&view[0], values, 8 * length)
    return result


cdef int from_numpy(double* values, const double[::1] source) except -1:
    if len(source) > length_of(values):
        raise ValueError("too many values")
    if len(source):
        memcpy(values, &source[0], 8 * len(source))
    return 0


cdef Host hold_host(object host):
    return <Host>host


cdef object host_of(Host host):
    return <object>host


cdef double ask_host(Host host, int64_t request, int64_t subject, double ref) noexcept with gil:
    try:
        PyErr_CheckSignals()
        return (<object>host).answer(request, subject, ref)
    except BaseException as error:
        (<object>host).error = error
        return NAN


cdef bint host_failed(Host host) noexcept with gil:
    return (<object>host).error is not None


cdef inline int64_t scramble(int64_t a, int64_t b) noexcept nogil:
    cdef uint64_t z = <uint64_t>a + <uint64_t>b * 0x9E3779B97F4A7C15ULL
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ z >> 27) * 0x94D049BB133111EBULL
    return <int64_t>(z ^ z >> 31)


cdef inline int64_t next_state(int64_t state) noexcept nogil:
    return <int64_t>(<uint64_t>state + 0x9E3779B97F4A7C15ULL)


cdef inline int64_t bits_of(double value) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &value, 8)
    return bits


cdef inline double divide(double a, double b) noexcept nogil:
    return a / b


cdef inline int64_t as_int(double value) noexcept nogil:
    return <int64_t>value


cdef inline double as_float(double value) noexcept nogil:
    return value


cdef inline int64_t as_count(bint value) noexcept nogil:
    return value != 0

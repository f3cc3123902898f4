#include "base/pages.h"

#include <sys/mman.h>

void *pages_alloc(size_t size)
{
    if (size < HUGE_PAGE / 2 || size > SIZE_MAX / 2)
        return malloc(size);
    size_t rounded = divide_up(size, HUGE_PAGE) * HUGE_PAGE;
    void *memory = aligned_alloc(HUGE_PAGE, rounded);
    if (memory)
        madvise(memory, rounded, MADV_HUGEPAGE);
    return memory;
}

char *pages_map(void)
{
    char *wide =
        mmap(NULL, 2 * HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (wide == MAP_FAILED)
        return NULL;
    size_t before = -(uintptr_t)wide % HUGE_PAGE;
    if (before)
        munmap(wide, before);
    munmap(wide + before + HUGE_PAGE, HUGE_PAGE - before);
    madvise(wide + before, HUGE_PAGE, MADV_HUGEPAGE);
    return wide + before;
}

/* A shared library reaches `stderr` through a pointer that the loader fills in, among those that it
 * then makes read-only. That one pointer is turned to a stream of ours. */
#include "base/mute.h"

#include "base/util.h"

#include <dlfcn.h>
#include <link.h>
#include <stdio.h>
#include <sys/mman.h>

static FILE *nowhere;

static ssize_t discard(void *cookie, const char *text, size_t length)
{
    (void)cookie, (void)text;
    return (ssize_t)length;
}

/* Its words may hold anything, and are no objects that a sanitizer knows. */
__attribute__((no_sanitize_address)) static void redirect(char *start, size_t length)
{
    size_t page_size = (size_t)sysconf(_SC_PAGESIZE);
    const void *usual = dlsym(RTLD_DEFAULT, "stderr");
    for (void **word = (void **)start; (char *)(word + 1) <= start + length; word++) {
        char *page = (char *)word - (uintptr_t)word % page_size;
        if (!usual || *word != usual || mprotect(page, page_size, PROT_READ | PROT_WRITE) != 0)
            continue;
        *word = (void *)&nowhere;
        if (page + page_size <= start + length) /* a last, partial page was never read-only */
            mprotect(page, page_size, PROT_READ);
    }
}

struct search {
    char *base;
    char *start; /* of the part that is read-only after loading */
    size_t length;
};

static int find_pointers(struct dl_phdr_info *library, size_t size, void *arg)
{
    (void)size;
    struct search *search = arg;
    for (size_t i = 0; library->dlpi_addr == (uintptr_t)search->base && i < library->dlpi_phnum;
         i++) {
        if (library->dlpi_phdr[i].p_type == PT_GNU_RELRO) {
            search->start = search->base + library->dlpi_phdr[i].p_vaddr;
            search->length = library->dlpi_phdr[i].p_memsz;
        }
    }
    return search->start != NULL;
}

void mute_library(const void *address)
{
    Dl_info library;
    if (!dladdr(address, &library))
        return;
    if (!nowhere)
        nowhere = fopencookie(NULL, "w", (cookie_io_functions_t){.write = discard});
    struct search search = {.base = library.dli_fbase};
    if (nowhere && dl_iterate_phdr(find_pointers, &search))
        redirect(search.start, search.length);
}

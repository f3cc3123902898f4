/* Libraries that are loaded on first use. Linking libcurl, libxml2, libarchive and libcrypto pulls
 * in dozens more, and loading those takes longer than all the rest of a remount.
 *
 * In a header:
 *     #define CURL_SYMBOLS(X) X(curl_, easy_init) X(curl_, easy_cleanup)
 *     LAZY_DECLARE(libcurl, CURL_SYMBOLS);
 * In one source file:
 *     LAZY_DEFINE(libcurl, SONAME_CURL, CURL_SYMBOLS)
 * Then, from any thread, libcurl_load(err), and after its success libcurl.easy_init(). */
#pragma once

#include "base/error.h"

#include <stdatomic.h>

struct lazy_symbol {
    const char *name;
    void *slot;
};

int lazy_load(atomic_bool *loaded, const char *soname, const struct lazy_symbol *symbols,
              size_t count, struct error *err);

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are declarators
#define LAZY_FIELD(prefix, name) __typeof__(prefix##name) *name;
#define LAZY_ROW(prefix, name) {#prefix #name, &table->name},

#define LAZY_DECLARE(library, SYMBOLS)                                                             \
    int library##_load(struct error *err);                                                         \
    extern struct library##_table {                                                                \
        SYMBOLS(LAZY_FIELD)                                                                        \
    } library

#define LAZY_DEFINE(library, soname, SYMBOLS)                                                      \
    struct library##_table library;                                                                \
    int library##_load(struct error *err)                                                          \
    {                                                                                              \
        static atomic_bool loaded;                                                                 \
        if (loaded)                                                                                \
            return 0;                                                                              \
        struct library##_table *table = &library;                                                  \
        const struct lazy_symbol symbols[] = {SYMBOLS(LAZY_ROW)};                                  \
        return lazy_load(&loaded, soname, symbols, COUNT_OF(symbols), err);                        \
    }
// NOLINTEND(bugprone-macro-parentheses)

#include "base/lazy.h"

#include <dlfcn.h>
#include <pthread.h>

static int bind_symbols(const char *soname, const struct lazy_symbol *symbols, size_t count,
                        struct error *err)
{
    void *library = dlopen(soname, RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);
    if (!library)
        return fail_as(err, ERROR_OTHER, -ELIBACC, "cannot load %s: %s", soname, dlerror());
    for (size_t i = 0; i < count; i++) {
        void *address = dlsym(library, symbols[i].name);
        if (!address)
            return fail_as(err, ERROR_OTHER, -ELIBACC, "%s has no %s", soname, symbols[i].name);
        memcpy(symbols[i].slot, &address, sizeof address);
    }
    return 0;
}

int lazy_load(atomic_bool *loaded, const char *soname, const struct lazy_symbol *symbols,
              size_t count, struct error *err)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&lock);
    int result = *loaded ? 0 : bind_symbols(soname, symbols, count, err);
    *loaded = result == 0;
    pthread_mutex_unlock(&lock);
    return result;
}

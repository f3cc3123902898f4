#include "archive/libarchive.h"

#include <pthread.h>

LAZY_DEFINE(libarchive, SONAME_ARCHIVE, LIBARCHIVE_SYMBOLS)

static locale_t utf8_locale;

static void make_locale(void)
{
    utf8_locale = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    if (!utf8_locale)
        utf8_locale = newlocale(LC_CTYPE_MASK, "en_US.UTF-8", (locale_t)0);
}

locale_t libarchive_enter_locale(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_locale);
    return uselocale(utf8_locale);
}

void libarchive_leave_locale(const locale_t *outer)
{
    uselocale(*outer);
}

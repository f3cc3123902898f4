#include "archive/names_detect.h"

#include "base/lazy.h"

#include <uchardet.h>

#define UCHARDET_SYMBOLS(X)                                                                        \
    X(uchardet_, new)                                                                              \
    X(uchardet_, delete) X(uchardet_, handle_data) X(uchardet_, data_end) X(uchardet_, get_charset)
LAZY_DECLARE(libuchardet, UCHARDET_SYMBOLS);
LAZY_DEFINE(libuchardet, SONAME_UCHARDET, UCHARDET_SYMBOLS)

static const struct {
    const char *detected, *encoding;
} candidates[] = {
    {"SHIFT_JIS", "CP932"}, {"GB18030", "GB18030"}, {"BIG5", "CP950"},          {"UHC", "CP949"},
    {"EUC-KR", "CP949"},    {"IBM866", "CP866"},    {"WINDOWS-1251", "CP1251"},
};

int names_detect(const char *sample, size_t length, const char **encoding, struct error *err)
{
    int result = libuchardet_load(err);
    if (result)
        return result;
    uchardet_t detector = libuchardet.new();
    libuchardet.handle_data(detector, sample, length);
    libuchardet.data_end(detector);
    *encoding = "CP437";
    for (size_t i = 0; i < COUNT_OF(candidates); i++)
        if (strcmp(candidates[i].detected, libuchardet.get_charset(detector)) == 0)
            *encoding = candidates[i].encoding;
    libuchardet.delete(detector);
    return 0;
}

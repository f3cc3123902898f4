#include "base/spelling.h"

static bool alike(char typed, char meant)
{
    return typed == meant || (typed == '_' && meant == '-') ||
           (typed >= 'A' && typed <= 'Z' && typed - 'A' + 'a' == meant);
}

bool spelling_is_near(const char *typed, size_t length, const char *meant)
{
    /* What is left between the common start and the common end is the slip. */
    size_t rest = strlen(meant);
    for (; length && rest && alike(*typed, *meant); length--, rest--)
        typed++, meant++;
    while (length && rest && alike(typed[length - 1], meant[rest - 1]))
        length--, rest--;
    return (length <= 1 && rest <= 1) ||
           (length == 2 && rest == 2 && alike(typed[0], meant[1]) && alike(typed[1], meant[0]));
}

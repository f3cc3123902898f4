#include "api/api.h"

#include "base/options.h"
#include "base/text.h"
#include "cache/cache.h"
#include "cache/upkeep.h"
#include "view/statistics.h"

_Static_assert((int)LARDER_LOG_DETAIL == (int)LEVEL_DETAIL, "the levels are passed on as they are");
_Static_assert((int)LARDER_ERROR_DAMAGED == (int)ERROR_DAMAGED, "and so are the kinds");

static _Thread_local struct {
    enum larder_error_kind kind;
    char text[LOG_LINE_MAX];
} latest;

int api_return(int result, const struct error *err)
{
    if (result < 0) {
        latest.kind = (enum larder_error_kind)err->kind;
        text_escape(latest.text, sizeof latest.text, err->text);
    }
    return result;
}

const char *larder_error(void)
{
    return latest.text;
}

enum larder_error_kind larder_error_kind(void)
{
    return latest.kind;
}

const char *larder_version(void)
{
    return LARDER_VERSION;
}

int api_copy_sized(void *to, size_t size, const void *from, struct error *err)
{
    size_t given = *(const size_t *)from;
    if (given < sizeof given || given > 4 * KIB || given % sizeof given)
        return fail_as(err, ERROR_USAGE, -EINVAL, "set the structure's size to its sizeof");
    for (size_t i = size; i < given; i++)
        if (((const char *)from)[i])
            return fail_as(err, ERROR_USAGE, -E2BIG,
                           "the program needs a later liblarder than " LARDER_VERSION);
    memset(to, 0, size);
    memcpy(to, from, min_u64(size, given));
    return 0;
}

static void pass_line(void *arg, enum log_level level, const char *line)
{
    const struct larder_config *config = arg;
    config->log(config->log_arg, (enum larder_level)level, line);
}

static int set_option(struct options *options, const char *text, struct error *err)
{
    size_t length = strcspn(text, "=");
    AUTO_FREE char *name = strndup(text, length);
    if (!name)
        return fail_memory(err);
    return options_set(options, name, text[length] ? text + length + 1 : NULL, err);
}

static int configure(struct larder *larder, struct error *err)
{
    struct larder_config *config = &larder->config;
    struct options options = {.context = larder->context, .use = USE_LIBRARY};
    int result = 0;
    for (size_t i = 0; result == 0 && config->options && config->options[i]; i++)
        result = set_option(&options, config->options[i], err);
    for (size_t i = 0; result == 0 && config->passwords && config->passwords[i]; i++)
        result = context_add_password(larder->context, config->passwords[i], err);
    if (result == 0)
        result = options_finish(&options, err);
    options_free(&options);
    config->options = config->passwords = NULL;
    larder->context->log.write = config->log ? pass_line : NULL;
    larder->context->log.arg = config;
    return result;
}

static int open_view(struct larder *larder, const char *source, const struct larder_origin *origin,
                     struct error *err)
{
    if (source)
        return view_open(larder->context, source, &larder->view, err);
    if (!origin)
        return fail_as(err, ERROR_USAGE, -EINVAL, "no source was given");
    struct tree *tree = NULL;
    int result = api_origin_open(larder->context, origin, &tree, err);
    return result < 0 ? result : view_open_tree(larder->context, tree, &larder->view, err);
}

static int open_either(const char *source, const struct larder_origin *origin,
                       const struct larder_config *config, struct larder **out)
{
    struct error err;
    *out = NULL;
    AUTO_FREE struct larder *larder = calloc(1, sizeof *larder);
    if (!larder || !(larder->context = context_create()))
        return api_return(fail_memory(&err), &err);
    int result = config ? api_copy_sized(&larder->config, sizeof *config, config, &err) : 0;
    if (result == 0)
        result = configure(larder, &err);
    if (result == 0)
        result = open_view(larder, source, origin, &err);
    larder->context->opening = false;
    if (result == 0 && !(larder->handles = handles_create(larder->view))) {
        view_close(larder->view);
        result = fail_memory(&err);
    }
    if (result == 0)
        *out = TAKE(larder);
    else if (context_stop(larder->context, clock_now()))
        context_destroy(larder->context);
    else
        larder = NULL; /* a worker that is stuck in the origin may still log through it */
    return api_return(result, &err);
}

int larder_open(const char *source, const struct larder_config *config, struct larder **out)
{
    return open_either(source, NULL, config, out);
}

int larder_open_origin(const struct larder_origin *origin, const struct larder_config *config,
                       struct larder **out)
{
    return open_either(NULL, origin, config, out);
}

int larder_close(struct larder *larder)
{
    struct error err;
    if (!larder)
        return 0;
    handles_destroy(TAKE(larder->handles));
    if (!view_close(larder->view))
        return api_return(fail_as(&err, ERROR_OTHER, -EBUSY, "a worker is stuck in the origin"),
                          &err);
    context_destroy(larder->context);
    free(larder);
    return 0;
}

int larder_clear(struct larder *larder)
{
    struct error err;
    struct upkeep_report report;
    cache_flush(view_cache(larder->view));
    int result = view_forget(larder->view, VIEW_ROOT, &err);
    handles_expire(larder->handles);
    if (result == 0 && !larder->context->settings.memory)
        result = upkeep_clear(larder->context, &report, &err);
    return api_return(result, &err);
}

const char *larder_statistic_name(size_t index)
{
    return statistic_name(index);
}

int larder_statistic(struct larder *larder, const char *name, uint64_t *out)
{
    for (size_t i = 0; statistic_name(i); i++) {
        if (strcmp(statistic_name(i), name) == 0) {
            *out = statistic_value(larder->view, i);
            return 0;
        }
    }
    struct error err;
    return api_return(fail_as(&err, ERROR_USAGE, -ENOENT, "no statistic is called %s", name), &err);
}

#include "base/context.h"

#define DECODERS_MAX 8
#define FETCHERS 32
#define REFRESHERS 4
#define QUEUE_LENGTH 256

struct context *context_create(void)
{
    struct context *context = aligned_alloc(_Alignof(struct context), sizeof *context);
    if (!context)
        return NULL;
    memset(context, 0, sizeof *context);
    settings_init(&context->settings);
    pthread_mutex_init(&context->log.lock, NULL);
    pthread_mutex_init(&context->password_lock, NULL);
    context->opening = true;
    unsigned decoders = (unsigned)min_u64(core_count(), DECODERS_MAX);
    context->decoders = pool_create("larder-decode", decoders, QUEUE_LENGTH);
    context->fetchers = pool_create("larder-fetch", FETCHERS, QUEUE_LENGTH);
    context->refreshers = pool_create("larder-refresh", REFRESHERS, QUEUE_LENGTH);
    if (context->decoders && context->fetchers && context->refreshers)
        return context;
    context_destroy(context);
    return NULL;
}

void context_destroy(struct context *context)
{
    if (!context)
        return;
    pool_destroy(context->decoders);
    pool_destroy(context->fetchers);
    pool_destroy(context->refreshers);
    for (size_t i = 0; i < context->passwords.count; i++) {
        explicit_bzero(context->passwords.items[i], strlen(context->passwords.items[i]));
        free(context->passwords.items[i]);
    }
    free(context->passwords.items);
    settings_free(&context->settings);
    pthread_mutex_destroy(&context->log.lock);
    pthread_mutex_destroy(&context->password_lock);
    free(context);
}

bool context_stop(struct context *context, int64_t deadline)
{
    struct pool *pools[] = {context->refreshers, context->fetchers, context->decoders};
    bool idle = true;
    for (size_t i = 0; i < COUNT_OF(pools); i++)
        pool_stop(pools[i]);
    for (size_t i = 0; i < COUNT_OF(pools); i++)
        idle &= pool_drain(pools[i], deadline);
    return idle;
}

void context_progress(struct context *context, uint64_t done, uint64_t total)
{
    if (context->opening && context->progress)
        context->progress(context->arg, done, total);
}

int context_add_password(struct context *context, const char *password, struct error *err)
{
    AUTO_FREE char *copy = strdup(password);
    if (!copy)
        return fail_memory(err);
    struct string_list *list = &context->passwords;
    int result = 0;
    pthread_mutex_lock(&context->password_lock);
    if (list->count == PASSWORDS_MAX) {
        result = fail_as(err, ERROR_USAGE, -E2BIG, "more than %d passwords", PASSWORDS_MAX);
    } else {
        char **items = reallocarray(list->items, list->count + 1, sizeof *items);
        if (items) {
            list->items = items;
            items[list->count++] = TAKE(copy);
        } else {
            result = fail_memory(err);
        }
    }
    pthread_mutex_unlock(&context->password_lock);
    return result;
}

static const char *known_password(struct context *context, size_t index)
{
    pthread_mutex_lock(&context->password_lock);
    const char *password =
        index < context->passwords.count ? context->passwords.items[index] : NULL;
    pthread_mutex_unlock(&context->password_lock);
    return password;
}

const char *context_password(struct context *context, size_t index, const char *name)
{
    const char *known = known_password(context, index);
    if (known || !context->opening || !context->ask_password)
        return known;
    pthread_mutex_lock(&context->password_lock);
    unsigned attempt = context->passwords_asked++;
    pthread_mutex_unlock(&context->password_lock);
    AUTO_FREE char *answer = context->ask_password(context->arg, name, attempt);
    if (!answer)
        return NULL;
    int result = context_add_password(context, answer, NULL);
    explicit_bzero(answer, strlen(answer));
    return result ? NULL : known_password(context, index);
}

int fail_password(struct error *err, size_t tried)
{
    if (tried)
        return fail_as(err, ERROR_WRONG_PASSWORD, -EACCES, "wrong password (%zu tried)", tried);
    return fail_as(err, ERROR_NEED_PASSWORD, -EACCES,
                   "it is encrypted: give its password with --password-file");
}

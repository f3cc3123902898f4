#include "origin/patience.h"

#include "base/tree.h"

#define FIRST_PAUSE (100 * MILLISECOND)
#define RETRIES 5
#define RETRIES_UNREACHABLE 2 /* few, so that what is cached is soon served instead */
#define RETRIES_INVITED 30    /* when the server says how long to wait */

struct patience patience_begin(int64_t timeout)
{
    struct patience patience = {.timeout = timeout};
    patience_renew(&patience);
    return patience;
}

void patience_renew(struct patience *patience)
{
    int64_t now = clock_now();
    bool endless = patience->timeout <= 0 || patience->timeout > INT64_MAX - now;
    patience->deadline = endless ? INT64_MAX : now + patience->timeout;
}

void patience_advance(struct patience *patience)
{
    patience_renew(patience);
    patience->failures = 0;
    patience->under_way = true;
}

int patience_check(const struct patience *patience, struct error *err)
{
    if (cancelled())
        return fail_cancelled(err);
    if (clock_now() < patience->deadline)
        return 0;
    return fail_as(err, ERROR_SOURCE, -ETIMEDOUT, "timed out: no progress for %gs (--timeout)",
                   (double)patience->timeout / SECOND);
}

int patience_retry(struct patience *patience, const struct error *cause, int64_t asked,
                   struct error *err)
{
    if (cause->code != TRY_AGAIN && cause->code != TRY_UNREACHABLE)
        return error_copy(err, cause);
    unsigned allowed = asked > 0 ? RETRIES_INVITED : RETRIES;
    if (cause->code == TRY_UNREACHABLE && !patience->under_way)
        allowed = RETRIES_UNREACHABLE;

    /* The clock's low digits keep workers that failed together from coming back together. */
    int64_t now = clock_now(), pause = FIRST_PAUSE << min_u64(patience->failures, RETRIES);
    pause = (asked > 0 ? asked : pause) + now / 1000 % 32 * MILLISECOND;
    if (patience->under_way && patience->failures == 0 && asked <= 0)
        pause = 0;
    if (patience->failures++ >= allowed || pause >= patience->deadline - now)
        return fail_as(err, cause->kind, cause->code == TRY_AGAIN ? -EIO : TREE_UNREACHABLE, "%s",
                       cause->text);
    return cancel_sleep(pause, err);
}

#include "origin/download.h"

#include "origin/probe.h"

#include <inttypes.h>
#include <stdio.h>

#define ASK_AGAIN 1 /* in another way, which the target now knows of */

void download_close(struct download *download)
{
    transfer_close(&download->transfer);
}

static char *get_shortcut(struct target *target)
{
    pthread_mutex_lock(&target->lock);
    char *url = target->shortcut ? strdup(target->shortcut) : NULL;
    pthread_mutex_unlock(&target->lock);
    return url;
}

static void set_shortcut(struct target *target, const char *url)
{
    char *copy = url ? strdup(url) : NULL;
    pthread_mutex_lock(&target->lock);
    free(target->shortcut);
    target->shortcut = copy;
    pthread_mutex_unlock(&target->lock);
}

static bool is_refusal(const struct transfer *transfer)
{
    return transfer->response.status >= 300 && transfer->response.status != 416;
}

/* A signed URL expires, so any trouble with one leads back to the file's own. */
static int try_shortcut(struct target *target, struct request request, struct patience *patience,
                        struct transfer **out, struct error *err)
{
    AUTO_FREE char *url = get_shortcut(target);
    if (!url)
        return 0;
    request.url = url;
    request.url_is_secret = true;
    int result = client_send(&target->remote->client, &request, patience, out, err);
    if (result == -EINTR || (!result && !is_refusal(*out)))
        return result;
    transfer_close(out);
    set_shortcut(target, NULL);
    return result == -EIO || result == TREE_UNREACHABLE ? 0 : result;
}

static int send_request(struct target *target, struct request request, struct patience *patience,
                        struct transfer **out, struct error *err)
{
    struct remote *remote = target->remote;
    int result = try_shortcut(target, request, patience, out, err);
    if (result || *out)
        return result;
    AUTO_FREE char *url = NULL;
    for (int afresh = 0; afresh <= 1; afresh++) {
        AUTO_FREE char *tried = TAKE(url);
        result = remote->locate(remote, target->path, afresh, &url, err);
        if (result || (tried && strcmp(tried, url) == 0))
            return result;
        transfer_close(out);
        request.url = url;
        result = client_send(&remote->client, &request, patience, out, err);
        if (result || !is_refusal(*out))
            break;
    }
    if (!result && !is_refusal(*out) && strcmp(url, (*out)->url) != 0)
        set_shortcut(target, (*out)->url);
    return result;
}

static int accept_range(struct download *download, uint64_t offset)
{
    struct target *target = download->target;
    const struct response *response = &download->transfer->response;
    bool sound =
        response->status == 206 && response->range_start == offset &&
        response->range_end <= target->size &&
        (response->full_size == target->size || response->full_size == SIZE_UNKNOWN) &&
        (response->length == SIZE_UNKNOWN || response->length == response->range_end - offset) &&
        (!response->encoded || target->keep_encoding);
    if (!sound) {
        target->bad_ranges = true;
        return ASK_AGAIN;
    }
    download->at = offset;
    download->until = response->range_end;
    return 0;
}

static int accept_whole(struct download *download, bool ranged, struct error *err)
{
    struct target *target = download->target;
    const struct response *response = &download->transfer->response;
    bool decoded = response->encoded && !target->keep_encoding;
    bool other_length =
        !decoded && response->length != SIZE_UNKNOWN && response->length != target->size;
    if (ranged && (other_length || response->has_range)) {
        target->bad_ranges = true;
        return ASK_AGAIN;
    }
    if (other_length)
        return fail_changed(err);
    const char *name = target->path[0] ? target->path : target->remote->tree.name;
    if (decoded && response->length == target->size && name_is_gzip(name)) {
        target->keep_encoding = true; /* a label that the answer to HEAD lacked */
        return ASK_AGAIN;
    }
    download->at = 0;
    download->until = target->size;
    download->whole = true;
    return 0;
}

static int accept_response(struct download *download, uint64_t offset, bool ranged,
                           struct error *err)
{
    struct target *target = download->target;
    const struct response *response = &download->transfer->response;
    int status = response->status;
    if (status == 404 || status == 410)
        return fail_as(err, ERROR_SOURCE, -ESTALE, "it is gone from the server");
    if (ranged && (status == 400 || status == 416 || status == 501))
        return accept_range(download, offset);
    if (status != 200 && !(ranged && status == 206))
        return client_refusal(&target->remote->client, download->transfer, err);
    enum verdict verdict =
        target->version.by_sums ? VERDICT_SAME : version_judge(&target->version, response);
    if (verdict == VERDICT_CHANGED)
        return fail_changed(err);
    download->unproven = verdict == VERDICT_UNKNOWN;
    return status == 200 ? accept_whole(download, ranged, err) : accept_range(download, offset);
}

/* Sends neither If-Match nor If-Range: a server that only redirects would judge them by a tag of
 * its own, and many ignore them. What counts is the version that the response shows. */
static int connect_at(struct download *download, uint64_t offset, struct patience *patience,
                      struct error *err)
{
    struct target *target = download->target;
    int result = ASK_AGAIN;
    while (result == ASK_AGAIN) {
        bool ranged = !target->bad_ranges && (offset > 0 || download->end < target->size);
        char range[64];
        snprintf(range, sizeof range, "Range: bytes=%" PRIu64 "-%" PRIu64 "\n", offset,
                 download->end - 1);
        const struct request request = {
            .method = "GET", .headers = ranged ? range : NULL, .decode = !target->keep_encoding};
        download->whole = false;
        result = send_request(target, request, patience, &download->transfer, err);
        if (!result)
            result = accept_response(download, offset, ranged, err);
        if (!result && download->transfer->response.encoded &&
            request.decode == target->keep_encoding)
            result = ASK_AGAIN; /* another thread has just learnt better */
        if (result)
            download_close(download);
    }
    return result;
}

int download_start(struct download *download, uint64_t offset, struct error *err)
{
    struct patience patience = client_patience(&download->target->remote->client);
    return connect_at(download, offset, &patience, err);
}

/* Reads a piece for `offset`. One from before that is thrown away, and leaves *length 0. */
static int read_piece(struct download *download, char *buffer, size_t *length, uint64_t offset,
                      struct patience *patience, struct error *err)
{
    char skipped[16 * KIB];
    bool skip = download->at < offset;
    size_t got = skip ? min_u64(sizeof skipped, offset - download->at)
                      : min_u64(*length, download->until - download->at);
    int result = transfer_read(download->transfer, skip ? skipped : buffer, &got, patience, err);
    if (result)
        return result;
    if (got == 0 && download->target->version.by_sums && !download->transfer->response.unframed)
        return fail_changed(err);
    if (got == 0)
        return fail_as(err, ERROR_SOURCE, TRY_AGAIN, "the server ends its answer too soon");
    counters_add(&download->target->remote->client.context->counters, COUNT_ORIGIN_BYTES, got);
    download->at += got;
    *length = skip ? 0 : got;
    return 0;
}

/* Where no length said so beforehand, checks that the response ends where it should. A decoder
 * checks its CRC there too. */
static int finish_response(struct download *download, struct patience *patience, struct error *err)
{
    const struct response *response = &download->transfer->response;
    char extra;
    size_t length = response->length == SIZE_UNKNOWN || response->encoded;
    int result = length ? transfer_read(download->transfer, &extra, &length, patience, err) : 0;
    download_close(download);
    if (!result && length)
        return fail_changed(err);
    return result == TRY_AGAIN ? 0 : result; /* all its bytes did come */
}

/* For bytes that came with no version: if the file is still the same, it was then. */
static int confirm(struct target *target, struct error *err)
{
    struct remote *remote = target->remote;
    AUTO_FREE char *url = NULL;
    AUTO_PROBE struct probe probe = {0};
    int result = remote->locate(remote, target->path, false, &url, err);
    if (!result)
        result = probe_url(remote, url, "", &probe, err);
    if (result == -ENOENT ||
        (!result && (probe.size != target->size ||
                     version_judge(&target->version, &probe.response) != VERDICT_SAME)))
        return fail_changed(err);
    return result;
}

int download_read(struct download *download, char *buffer, size_t length, uint64_t offset,
                  struct error *err)
{
    struct patience patience = client_patience(&download->target->remote->client);
    bool unproven = false;
    for (size_t done = 0; done < length;) {
        int result = download->transfer ? 0 : connect_at(download, offset + done, &patience, err);
        if (result)
            return result;
        unproven = unproven || download->unproven;
        struct error cause;
        size_t got = length - done;
        if (read_piece(download, buffer + done, &got, offset + done, &patience, &cause) < 0) {
            download_close(download);
            result = patience_retry(&patience, &cause, 0, err);
        } else if (got) {
            done += got;
            patience_advance(&patience);
            if (download->at == download->until)
                result = finish_response(download, &patience, err);
        }
        if (result)
            return result;
    }
    return unproven ? confirm(download->target, err) : 0;
}

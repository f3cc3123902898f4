#include "origin/probe.h"

#include "base/text.h"
#include "origin/url.h"

#define INCONCLUSIVE 1

void probe_free(struct probe *probe)
{
    transfer_close(&probe->body);
    free(probe->url);
    *probe = (struct probe){.size = SIZE_UNKNOWN};
}

static int ask(struct remote *remote, const struct request *request, struct patience *patience,
               struct probe *out, struct error *err)
{
    probe_free(out);
    int result = client_send(&remote->client, request, patience, &out->body, err);
    if (result)
        return result;
    out->response = out->body->response;
    out->url = strdup(out->body->url);
    return out->url ? 0 : fail_memory(err);
}

/* Whether asking in another way could not change this status. */
static bool is_final(int status)
{
    return status == 401 || status == 404 || status == 410;
}

static int judge_head(struct remote *remote, struct probe *probe, struct error *err)
{
    const struct response *response = &probe->response;
    if (is_final(response->status))
        return client_refusal(&remote->client, probe->body, err);
    probe->size = response->length;
    /* Some servers give the length of the body that they send, which is none. */
    bool sized = response->length != SIZE_UNKNOWN && (response->length || remote->verbatim);
    bool folder = !remote->verbatim && url_ends_in_slash(probe->url) && response->length != 0;
    return response->status == 200 && (sized || folder) ? 0 : INCONCLUSIVE;
}

static int judge_first_byte(struct remote *remote, struct probe *probe, struct error *err)
{
    const struct response *response = &probe->response;
    if (is_final(response->status) || response->status == 403)
        return client_refusal(&remote->client, probe->body, err);
    if (response->status == 200) {
        probe->size = response->length;
        return response->has_range || response->length == 1 ? INCONCLUSIVE : 0;
    }
    probe->size = response->full_size;
    bool sound = response->status == 206 && response->range_start == 0 &&
                 response->range_end == 1 && response->full_size != SIZE_UNKNOWN &&
                 response->full_size > 0;
    if (sound)
        remote->serves_ranges = true;
    return sound || (response->status == 416 && response->full_size == 0) ? 0 : INCONCLUSIVE;
}

static int judge_whole(struct remote *remote, struct probe *probe, struct error *err)
{
    probe->size = probe->response.length;
    return probe->response.status == 200 ? 0 : client_refusal(&remote->client, probe->body, err);
}

int probe_url(struct remote *remote, const char *url, const char *etag, struct probe *out,
              struct error *err)
{
    static const struct {
        const char *method, *range;
        int (*judge)(struct remote *remote, struct probe *probe, struct error *err);
    } ways[] = {
        {"HEAD", "", judge_head},
        {"GET", "Range: bytes=0-0\n", judge_first_byte},
        {"GET", "", judge_whole},
    };
    struct patience patience = client_patience(&remote->client);
    bool head_refused = false;
    int result = INCONCLUSIVE;
    size_t way = remote->refuses_head ? 1 : 0;
    for (; result == INCONCLUSIVE && way < COUNT_OF(ways); way++) {
        AUTO_FREE char *headers = text_format(
            "%s%s%s%s", ways[way].range, *etag ? "If-None-Match: " : "", etag, *etag ? "\n" : "");
        const struct request request = {.method = ways[way].method,
                                        .url = url,
                                        .headers = headers,
                                        .decode = !remote->verbatim};
        result = headers ? ask(remote, &request, &patience, out, err) : fail_memory(err);
        if (!result && !(*etag && out->response.status == 304))
            result = ways[way].judge(remote, out, err);
        head_refused = head_refused || (way == 0 && out->response.status >= 400);
    }
    if (!result && head_refused)
        remote->refuses_head = true;
    if (result || way == 1 || out->response.status != 200)
        transfer_close(&out->body);
    return result;
}

#include "cli/commands.h"

#include "base/units.h"
#include "cli/client.h"
#include "cli/mount_table.h"
#include "cli/say.h"

#include <inttypes.h>
#include <locale.h>
#include <stdio.h>
#include <wchar.h>

#define PATIENCE_FOR_ONE (10 * SECOND)
#define PATIENCE_FOR_ALL (3 * SECOND)

static struct size_text size_at(const json_t *status, const char *key)
{
    return size_text(json_count_at(status, key));
}

static struct shown count_at(const json_t *status, const char *key, const char *one,
                             const char *many)
{
    return shown_count(json_count_at(status, key), one, many);
}

struct percent {
    char text[8];
};

/* "-" before the first read. */
static struct percent hit_rate(const json_t *status)
{
    double hits = (double)json_count_at(status, "hits");
    double reads = hits + (double)json_count_at(status, "misses");
    struct percent out = {"-"};
    if (reads > 0)
        snprintf(out.text, sizeof out.text, "%.1f%%", 100 * hits / reads);
    return out;
}

static void print_errors(const json_t *errors)
{
    puts(json_array_size(errors) ? "Errors:" : "Errors:     none");
    for (size_t i = 0; i < json_array_size(errors); i++) {
        const json_t *error = json_array_get(errors, i);
        printf("  %s  %s", shown_time((int64_t)json_count_at(error, "time") * SECOND).text,
               shown(json_text_at(error, "message")).text);
        if (json_count_at(error, "count") > 1)
            printf(" (%" PRIu64 " times)", json_count_at(error, "count"));
        putchar('\n');
    }
}

static void print_cache(const json_t *status)
{
    const char *folder = json_text_at(status, "cache_dir");
    printf("Cache:      %s\n", folder[0] ? shown(folder).text : "in memory");
    printf("Space:      %s of %s used", size_at(status, "cached_bytes").text,
           size_at(status, "cache_size").text);
    if (json_count_at(status, "pinned_bytes"))
        printf(", %s pinned", size_at(status, "pinned_bytes").text);
    if (json_count_at(status, "evictions"))
        printf(", %s evicted", count_at(status, "evictions", "entry", "entries").text);
    putchar('\n');
    if (json_count_at(status, "hits") + json_count_at(status, "misses"))
        printf("Hit rate:   %s (%s, %s)\n", hit_rate(status).text,
               count_at(status, "hits", "hit", "hits").text,
               count_at(status, "misses", "miss", "misses").text);
    else
        puts("Hit rate:   nothing has been read through the cache yet");
    printf("Saved:      %s served from the cache\n", size_at(status, "hit_bytes").text);
    if (json_count_at(status, "cold_hits") + json_count_at(status, "cold_writes"))
        printf("Cold tier:  %s read, %" PRIu64 " written\n",
               count_at(status, "cold_hits", "entry", "entries").text,
               json_count_at(status, "cold_writes"));
}

static void print_status(const json_t *status)
{
    bool rw = json_is_true(json_object_get(status, "rw"));
    printf("Mount:      %s (%s, process %" PRIu64 ")\n",
           shown(json_text_at(status, "mountpoint")).text, rw ? "writable" : "read-only",
           json_count_at(status, "pid"));
    printf("Source:     %s\n", shown(json_text_at(status, "source")).text);
    print_cache(status);
    printf("Fetched:    %s from the source", size_at(status, "origin_bytes").text);
    if (json_count_at(status, "origin_requests"))
        printf(", in %s", count_at(status, "origin_requests", "request", "requests").text);
    printf("\nDecoded:    %s\n", size_at(status, "decoded_bytes").text);
    if (rw)
        printf("Unwritten:  %s, %s (%" PRIu64 " written back so far)\n",
               count_at(status, "dirty_files", "file", "files").text,
               size_at(status, "dirty_bytes").text, json_count_at(status, "write_backs"));
    print_errors(json_object_get(status, "recent_errors"));
}

static void print_json(const json_t *value)
{
    json_dumpf(value, stdout, JSON_INDENT(2));
    putchar('\n');
}

static int report_one(const struct mount_table *table, const char *path, bool json,
                      struct error *err)
{
    const struct mounted *mount;
    int result = mount_table_find(table, path, true, &mount, err);
    if (result < 0)
        return result;
    struct probe probe;
    json_auto_t *status = NULL;
    probe_start(&probe, mount->path);
    result = probe_finish(&probe, clock_now() + PATIENCE_FOR_ONE, &status, err);
    if (result < 0)
        return result;
    json_object_del(status, "pid_namespace");
    if (json)
        print_json(status);
    else
        print_status(status);
    return 0;
}

static json_t *status_or_state(struct probe *probe, const struct mounted *mount, int64_t deadline)
{
    json_t *status = NULL;
    int result = probe_finish(probe, deadline, &status, NULL);
    if (result < 0)
        return json_pack("{so so ss}", "mountpoint", json_name(mount->path), "source",
                         json_name(mount->source), "state",
                         result == -ENOTCONN ? "stale" : "unresponsive");
    json_object_del(status, "pid_namespace");
    json_object_set_new(status, "mountpoint", json_name(mount->path)); /* it may be a bind mount */
    return status;
}

/* The columns that valid UTF-8 takes on a terminal. */
static int width_of(const char *text)
{
    int width = 0;
    wchar_t letter;
    mbstate_t state = {0};
    for (size_t left = strlen(text), step; left; left -= step, text += step) {
        step = mbrtowc(&letter, text, left, &state);
        if (step > left)
            return width + (int)left;
        width += wcwidth(letter) < 0 ? 1 : wcwidth(letter);
    }
    return width;
}

static void print_list(const json_t *list)
{
    if (!json_array_size(list)) {
        puts("You have no Larder mounts.");
        return;
    }
    setlocale(LC_CTYPE, "C.UTF-8");
    int width = width_of("MOUNTPOINT");
    size_t i;
    const json_t *status;
    json_array_foreach (list, i, status) {
        int own = width_of(shown(json_text_at(status, "mountpoint")).text);
        width = own > width ? own : width;
    }
    printf("%-*s  %-12s  HIT RATE  ERRORS  SOURCE\n", width, "MOUNTPOINT", "STATE");
    json_array_foreach (list, i, status) {
        struct shown path = shown(json_text_at(status, "mountpoint"));
        printf("%s%*s  %-12s  %8s  %6zu  %s\n", path.text, width - width_of(path.text), "",
               json_text_at(status, "state"), hit_rate(status).text,
               json_array_size(json_object_get(status, "recent_errors")),
               shown(json_text_at(status, "source")).text);
    }
}

static int report_all(const struct mount_table *table, bool json, struct error *err)
{
    AUTO_FREE struct probe *probes = calloc(table->count + 1, sizeof *probes);
    json_auto_t *list = json_array();
    if (!probes || !list)
        return fail_memory(err);
    for (size_t i = 0; i < table->count; i++)
        if (table->mounts[i].larder && table->mounts[i].owner == getuid())
            probe_start(&probes[i], table->mounts[i].path);
    int64_t deadline = clock_now() + PATIENCE_FOR_ALL;
    for (size_t i = 0; i < table->count; i++)
        if (probes[i].path &&
            json_array_append_new(list, status_or_state(&probes[i], &table->mounts[i], deadline)))
            return fail_memory(err);
    if (json)
        print_json(list);
    else
        print_list(list);
    return 0;
}

int command_status(struct options *options)
{
    AUTO_MOUNT_TABLE struct mount_table table = {0};
    struct error err;
    int result = mount_table_read(&table, &err);
    if (result == 0)
        result = options->operands.count
                     ? report_one(&table, options->operands.items[0], options->json, &err)
                     : report_all(&table, options->json, &err);
    return result < 0 ? say_error(&err) : 0;
}

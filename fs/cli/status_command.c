#include "cli/commands.h"

#include "base/units.h"
#include "cli/client.h"
#include "cli/mount_table.h"
#include "cli/say.h"

#include <inttypes.h>
#include <stdio.h>

#define PATIENCE_FOR_ONE (10 * SECOND)
#define PATIENCE_FOR_ALL (3 * SECOND)

static struct size_text size_at(const json_t *status, const char *key)
{
    return size_text(json_count_at(status, key));
}

static void print_errors(const json_t *errors)
{
    printf("Errors:     %s\n", json_array_size(errors) ? "the latest last" : "none");
    for (size_t i = 0; i < json_array_size(errors); i++) {
        const json_t *error = json_array_get(errors, i);
        printf("  %s  %s", shown_time((int64_t)json_count_at(error, "time") * SECOND).text,
               shown(json_text_at(error, "message")).text);
        if (json_count_at(error, "count") > 1)
            printf(" (%" PRIu64 " times)", json_count_at(error, "count"));
        putchar('\n');
    }
}

static void print_status(const json_t *status)
{
    const char *folder = json_text_at(status, "cache_dir");
    uint64_t hits = json_count_at(status, "hits"), misses = json_count_at(status, "misses");
    printf("Mount:      %s\n", shown(json_text_at(status, "mountpoint")).text);
    printf("Source:     %s\n", shown(json_text_at(status, "source")).text);
    printf("Cache:      %s\n", folder[0] ? shown(folder).text : "in memory");
    printf("Space:      %s of %s, %s pinned, %" PRIu64 " evictions\n",
           size_at(status, "cached_bytes").text, size_at(status, "cache_size").text,
           size_at(status, "pinned_bytes").text, json_count_at(status, "evictions"));
    if (hits + misses)
        printf("Hit rate:   %.1f%% (%" PRIu64 " hits, %" PRIu64 " misses)\n",
               100.0 * (double)hits / (double)(hits + misses), hits, misses);
    else
        puts("Hit rate:   nothing was read through the cache yet");
    printf("Saved:      %s served from the cache\n", size_at(status, "hit_bytes").text);
    printf("Work:       %s from the origin, %s decoded\n", size_at(status, "origin_bytes").text,
           size_at(status, "decoded_bytes").text);
    if (json_count_at(status, "cold_hits") + json_count_at(status, "cold_writes"))
        printf("Cold tier:  %" PRIu64 " entries read, %" PRIu64 " written\n",
               json_count_at(status, "cold_hits"), json_count_at(status, "cold_writes"));
    if (json_is_true(json_object_get(status, "rw")))
        printf("Unwritten:  %" PRIu64 " files, %s (%" PRIu64 " written back)\n",
               json_count_at(status, "dirty_files"), size_at(status, "dirty_bytes").text,
               json_count_at(status, "write_backs"));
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

static void print_list(const json_t *list)
{
    size_t width = strlen("MOUNTPOINT"), i;
    const json_t *status;
    json_array_foreach (list, i, status)
        width = max_u64(width, strlen(shown(json_text_at(status, "mountpoint")).text));
    if (json_array_size(list))
        printf("%-*s  %-12s  %s\n", (int)width, "MOUNTPOINT", "STATE", "SOURCE");
    else
        puts("You have no Larder mounts.");
    json_array_foreach (list, i, status)
        printf("%-*s  %-12s  %s\n", (int)width, shown(json_text_at(status, "mountpoint")).text,
               json_text_at(status, "state"), shown(json_text_at(status, "source")).text);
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

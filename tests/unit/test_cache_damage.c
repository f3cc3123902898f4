/* Cache files that change, shrink or go, and writers that die. */
#include "cache/files.h"
#include "cache/guard.h"
#include "cache/upkeep.h"
#include "support/rig.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>

enum harm {
    HARM_MAGIC,
    HARM_KEY,
    HARM_SUM,
    HARM_DATA,
    HARM_SHORTEN,
    HARM_HALVE,
    HARM_EMPTY,
    HARM_DELETE,
    HARM_COUNT,
};

static void do_harm(const char *path, enum harm harm)
{
    off_t size = stat_of(path).st_size;
    off_t places[HARM_COUNT] = {0, 42, 100, size / 2, size - 1, size / 2};
    if (harm <= HARM_DATA)
        flip_byte(path, places[harm]);
    else
        assert_int_equal(harm == HARM_DELETE ? unlink(path) : truncate(path, places[harm]), 0);
}

static void a_harmed_chunk_is_a_miss(void **state)
{
    bool between_mounts = *state != NULL;
    struct rig *rig = rig_open(rig_new(64 * MIB));
    for (enum harm harm = 0; harm < HARM_COUNT; harm++) {
        struct maker *maker = maker_new(str("/file/%d", harm), MIB + 10, 0);
        assert_reads_all(rig, maker);
        assert_reads_all(rig, maker);
        if (between_mounts)
            rig_close(rig);
        do_harm(entry_path(maker->source.key, 0), harm);
        assert_reads_all(between_mounts ? rig_open(rig) : rig, maker);
        /* A mapped file needs its header and its name no more. */
        bool noticed = between_mounts || (harm >= HARM_SUM && harm != HARM_DELETE);
        assert_in_range(maker->fills, 2 + noticed, 3);
    }
    if (between_mounts)
        assert_accounts_add_up(rig);
}

static void a_file_under_another_entrys_name_is_a_miss(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    struct maker *first = maker_new("/a", 2 * MIB, 0);
    struct maker *second = maker_new("/b", 2 * MIB, 0);
    assert_reads_all(rig, first);
    rig_close(rig);
    char *original = entry_path(first->source.key, 0);
    run_ok("cp", original, entry_path(first->source.key, 1));
    run_ok("cp", original, entry_path(second->source.key, 0));
    assert_reads_all(rig_open(rig), first);
    assert_reads_all(rig, second);
    assert_int_equal(first->fills + second->fills, 5);
}

static void a_rotten_chunk_keeps_its_pin(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    struct maker *maker = maker_new("/a", MIB, 0);
    assert_int_equal(rig_tend(rig, maker, TEND_PIN), 0);
    rig_settle(rig);
    char *path = entry_path(maker->source.key, 0);
    do_harm(path, HARM_DATA);
    assert_reads_all(rig, maker);
    assert_int_equal(maker->fills, 2);
    assert_true(stat_of(path).st_mode & MODE_PINNED);
}

static void a_pin_whose_file_is_gone_can_be_forgotten(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    for (unsigned i = 0; i < 100; i++)
        assert_int_equal(rig_tend(rig, maker_new(str("/a/%u", i), 10, 0), TEND_PIN), 0);
    shell("rm " RIG_ENTRIES "/*");
    assert_int_equal(rig_tend(rig, maker_new("/b", 10, 0), TEND_PIN), 0);
    assert_int_equal(cache_forget(rig->cache, "/a", NULL), 0);
    assert_int_equal(rig_usage(rig).entries, 1);
    assert_true(rig_usage(rig).pinned_bytes > 0);
}

static void a_held_record_that_rots_says_so_and_is_dropped(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    char *text = random_text(100 * KIB, 1);
    for (enum harm harm = HARM_SUM; harm < HARM_DELETE; harm++) {
        save_text(rig, "record", 0, text);
        AUTO_SOURCE struct source *record = NULL;
        assert_true(rig->keeper->load(rig->keeper, "record", 0, &record));
        do_harm(entry_path("record", INDEX_RECORD), harm);
        char *buffer = scratch_alloc(record->size);
        assert_int_equal(source_read(record, buffer, record->size, 0, NULL), -EBADMSG);
        assert_string_equal(load_text(rig, "record", 0), "");
        save_text(rig, "record", 0, "sound");
        assert_int_equal(source_read(record, buffer, record->size, 0, NULL), -EBADMSG);
        assert_string_equal(load_text(rig, "record", 0), "sound");
    }
}

static void save_many(struct rig *rig, unsigned round, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        save_text(rig, str("/%u/%u", round, i), 0, "x");
}

static void a_harmed_ledger_is_rebuilt_from_the_files(void **state)
{
    struct rig *rig = rig_open(rig_new(MIB));
    save_many(rig, HARM_COUNT, 300);
    for (enum harm harm = 0; harm < HARM_COUNT; harm++) {
        do_harm(RIG_LEDGER, harm);
        save_many(rig, harm, 20);
        struct upkeep_report report;
        if (harm == HARM_DATA) /* may be in a slot that nothing has touched yet */
            assert_int_equal(upkeep_prune(rig->context, &report, NULL), 0);
        await(rig_usage(rig).entries > 200);
        assert_in_range(disk_usage("cache"), 0, MIB);
    }
}

static void no_flip_in_the_ledger_breaks_the_limit(void **state)
{
    struct rig *rig = rig_open(rig_new(256 * KIB));
    uint64_t seed = random_seed(1);
    for (unsigned round = 0; round < 150; round++) {
        save_many(rig, round, 20);
        assert_in_range(disk_usage("cache"), 0, 256 * KIB);
        flip_byte(RIG_LEDGER, (int64_t)random_below(&seed, LEDGER_FIRST_SIZE));
    }
    struct upkeep_report report;
    assert_int_equal(upkeep_prune(rig->context, &report, NULL), 0);
    assert_accounts_add_up(rig);
    assert_in_range(rig_usage(rig).entries, 30, 64);
}

static void a_rebuilt_ledger_has_the_files_in_order_of_use(void **state)
{
    struct rig *rig = rig_open(rig_new(MIB));
    save_many(rig, 0, 100);
    rig_close(rig);
    for (unsigned i = 0; i < 100; i++) {
        struct timespec when = clock_timespec(clock_wall() - (i + 1) * SECOND);
        char *path = entry_path(str("/0/%u", i), INDEX_RECORD);
        assert_int_equal(utimensat(AT_FDCWD, path, (struct timespec[]){when, when}, 0), 0);
    }
    assert_int_equal(unlink(RIG_LEDGER), 0);
    rig->settings->cache_size = 256 * KIB;
    struct upkeep_report report;
    assert_int_equal(upkeep_prune(rig->context, &report, NULL), 0);
    assert_in_range(report.entries, 40, 64);
    for (unsigned i = 0; i < 100; i++)
        assert_int_equal(exists(entry_path(str("/0/%u", i), INDEX_RECORD)), i < report.entries);
}

static void a_deleted_folder_is_made_again(void **state)
{
    struct rig *rig = rig_open(rig_new(8 * MIB));
    const char *victims[] = {"cache", RIG_ENTRIES};
    for (size_t i = 0; i < COUNT_OF(victims); i++) {
        assert_reads_all(rig, maker_new(str("/before/%zu", i), 2 * MIB, 0));
        await(remove_tree(victims[i]));
        assert_reads_all(rig, maker_new(str("/after/%zu", i), 2 * MIB, 0));
        assert_int_equal(rig_usage(rig).entries, 2);
        assert_accounts_add_up(rig);
        assert_true(exists("cache/CACHEDIR.TAG"));
    }
}

static void a_draft_counts_while_its_writer_lives_and_goes_when_it_dies(void **state)
{
    struct rig *rig = rig_open(rig_new(3 * MIB));
    struct store *writer;
    struct ticket ticket;
    assert_int_equal(file_store_open(rig->context, &policy_lru, &writer, NULL), 0);
    struct entry_id id = entry_name("unfinished", 0).id;
    assert_int_equal(files_reserve(file_store_of(writer), id, 5 * MIB / 2, 0, &ticket), 0);
    char *draft = str(RIG_ENTRIES "/%s", file_name(id, ticket_draft(&ticket)).text);
    write_random(draft, 2 * MIB, 1);

    struct upkeep_report report;
    assert_int_equal(upkeep_prune(rig->context, &report, NULL), 0);
    assert_reads_all(rig, maker_new("/a", MIB, 0));
    assert_int_equal(rig_usage(rig).entries, 0);
    assert_true(exists(draft));

    writer->ops->destroy(writer);
    assert_reads_all(rig, maker_new("/b", MIB, 0));
    assert_false(exists(draft));
    assert_int_equal(rig_usage(rig).entries, 1);
}

static void a_stopped_holder_of_the_ledger_blocks_no_read(void **state)
{
    struct rig *rig = rig_open(rig_new(64 * MIB));
    struct folder stopped;
    assert_int_equal(folder_open(&stopped, rig->settings->cache_dir, NULL), 0);
    assert_int_equal(folder_lock(&stopped, IF_GONE_FAIL), 0);
    assert_reads_all(rig, maker_new("/a", 12 * MIB, 0));
    assert_true(rig_logged(rig, "another process holds its lock"));
    folder_unlock(&stopped);
    folder_close(&stopped);
    assert_reads_all(rig, maker_new("/b", 2 * MIB, 0));
    assert_int_equal(rig_usage(rig).entries, 2);
    assert_accounts_add_up(rig);
}

static sigjmp_buf escape;

static void on_foreign_fault(int number)
{
    siglongjmp(escape, number); // NOLINT(bugprone-signal-handler,cert-sig30-c)
}

static void a_bus_error_elsewhere_goes_to_the_earlier_handler(void **state)
{
    write_text("empty", "");
    AUTO_CLOSE int fd = open("empty", O_RDONLY | O_CLOEXEC);
    volatile char *mapping = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);
    sigaction(SIGBUS, &(struct sigaction){.sa_handler = on_foreign_fault}, NULL);
    guard_install();
    if (sigsetjmp(escape, true) == 0)
        fail_msg("read %d from an empty file", *mapping);
    guard_begin((void *)mapping, 1);
    assert_int_equal(*mapping, 0);
    assert_false(guard_end());
    munmap((void *)mapping, 1);
}

/* Files that an earlier release wrote must stay readable. */
static void the_entry_format_is_version_one(void **state)
{
    struct rig *rig = rig_open(rig_new(MIB));
    save_text(rig, "/a\nv1", 0, "hello");
    assert_string_equal(shell("cd " RIG_ENTRIES "; ls; od -An -v -tx1 * | tr -d ' \\n'"),
                        "ac7df4466f8d37b4-r\n"
                        "4c4152444552656e" /* magic */
                        "1b9ee7b25b92226f" /* check */
                        "0100000005000000" /* version, length of the key */
                        "ffffffffffffffff" /* index */
                        "0500000000000000" /* length */
                        "2f610a7631000000" /* key */
                        "187b4a0fb17a7804" /* the one block's checksum */
                        "0000000000000000" /* padding */
                        "68656c6c6f");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_harmed_chunk_is_a_miss),
        TEST(a_file_under_another_entrys_name_is_a_miss),
        TEST(a_rotten_chunk_keeps_its_pin),
        TEST(a_pin_whose_file_is_gone_can_be_forgotten),
        TEST(a_stopped_holder_of_the_ledger_blocks_no_read),
        TEST(a_held_record_that_rots_says_so_and_is_dropped),
        TEST(a_harmed_ledger_is_rebuilt_from_the_files),
        TEST(no_flip_in_the_ledger_breaks_the_limit),
        TEST(a_rebuilt_ledger_has_the_files_in_order_of_use),
        TEST(a_deleted_folder_is_made_again),
        TEST(a_draft_counts_while_its_writer_lives_and_goes_when_it_dies),
        TEST(a_bus_error_elsewhere_goes_to_the_earlier_handler),
        TEST(the_entry_format_is_version_one),
        TEST_WITH("a_chunk_harmed_between_mounts_is_a_miss", a_harmed_chunk_is_a_miss, "yes"),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

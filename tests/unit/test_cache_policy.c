/* The eviction policies, on objects of ten bytes in a cache of a hundred. */
#include "support/harness.h"
#include "support/model_cache.h"

static void model_free(void *arg)
{
    free(((struct model_cache *)arg)->ledger.head);
}

static void request(struct model_cache *cache, uint64_t first, uint64_t last)
{
    for (uint64_t object = first; object <= last; object++)
        assert_in_range(model_request(cache, object, 10), 0, 1);
    assert_false(cache->ledger.broken);
}

static struct model_cache *full_cache(const struct policy *policy)
{
    struct model_cache *cache = scratch_alloc(sizeof *cache);
    *cache = (struct model_cache){.policy = policy, .capacity = 100};
    defer(model_free, cache);
    request(cache, 1, 10);
    return cache;
}

static void lru_drops_what_was_used_longest_ago(void **state)
{
    struct model_cache *cache = full_cache(&policy_lru);
    request(cache, 1, 1);
    request(cache, 11, 19);
    assert_true(model_holds(cache, 1));
    assert_false(model_holds(cache, 10));
    request(cache, 20, 20);
    assert_false(model_holds(cache, 1));
}

static void sieve_passes_over_what_is_marked_and_does_not_turn_back(void **state)
{
    struct model_cache *cache = full_cache(&policy_sieve);
    request(cache, 1, 2);
    request(cache, 11, 100);
    assert_true(model_holds(cache, 1) && model_holds(cache, 2));
    assert_false(model_holds(cache, 3));
}

static void s3fifo_keeps_its_main_queue_through_a_scan(void **state)
{
    struct model_cache *cache = full_cache(&policy_s3fifo);
    request(cache, 11, 1000);
    for (uint64_t object = 2; object <= 10; object++)
        assert_true(model_holds(cache, object));
}

static void s3fifo_admits_what_is_used_twice_or_comes_back_soon(void **state)
{
    struct model_cache *cache = full_cache(&policy_s3fifo);
    for (int i = 0; i < 3; i++)
        request(cache, 11, 11);
    request(cache, 12, 14);
    assert_false(model_holds(cache, 12));
    request(cache, 12, 12);
    request(cache, 100, 200);
    assert_true(model_holds(cache, 11) && model_holds(cache, 12));
    assert_false(model_holds(cache, 13));
}

static void any_policy_carries_on_from_any_other(void **state)
{
    const struct policy *policies[] = {&policy_lru, &policy_sieve, &policy_s3fifo};
    struct model_cache *cache = full_cache(&policy_s3fifo);
    cache->capacity = 5000;
    uint64_t seed = random_seed(1);
    for (int i = 0; i < 50000; i++) {
        cache->policy = policies[random_below(&seed, COUNT_OF(policies))];
        uint64_t object = random_below(&seed, 1000);
        request(cache, object, object);
        assert_true(model_holds(cache, object));
    }
    assert_int_equal(ledger_bytes(&cache->ledger), 5000);
    assert_int_equal(ledger_entries(&cache->ledger), 500);
}

static void ghosts_that_lead_to_a_free_slot_break_the_ledger(void **state)
{
    struct model_cache cache = {.policy = &policy_s3fifo, .capacity = 100};
    request(&cache, 1, 11);
    struct queue_ends *queues = cache.ledger.head->queues;
    queues[QUEUE_GHOST].oldest = queues[QUEUE_FREE].oldest;
    queues[QUEUE_GHOST].bytes = 1000;
    model_request(&cache, 12, 10);
    model_free(&cache);
    assert_true(cache.ledger.broken);
}

static void an_unknown_policy_is_refused_by_name(void **state)
{
    const struct policy *policy;
    struct error err;
    assert_ok(policy_find(NULL, &policy, &err), &err);
    assert_string_equal(policy->name, "s3fifo");
    assert_int_equal(policy_find("arc", &policy, &err), -EINVAL);
    assert_contains(err.text, "arc");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(lru_drops_what_was_used_longest_ago),
        TEST(sieve_passes_over_what_is_marked_and_does_not_turn_back),
        TEST(s3fifo_keeps_its_main_queue_through_a_scan),
        TEST(s3fifo_admits_what_is_used_twice_or_comes_back_soon),
        TEST(any_policy_carries_on_from_any_other),
        TEST(ghosts_that_lead_to_a_free_slot_break_the_ledger),
        TEST(an_unknown_policy_is_refused_by_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

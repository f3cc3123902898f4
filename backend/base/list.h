/* A circular, intrusive, doubly linked list. The caller does the locking. */
#pragma once

#include <stdbool.h>

struct link {
    struct link *prev, *next;
};

/* The body must not remove `at`. */
#define LIST_EACH(at, head)                                                                        \
    for (struct link * (at) = (head)->next; (at) != (head); (at) = (at)->next)

static inline void list_init(struct link *head)
{
    head->prev = head->next = head;
}

static inline bool list_empty(const struct link *head)
{
    return head->next == head;
}

static inline void list_append(struct link *head, struct link *link)
{
    link->prev = head->prev;
    link->next = head;
    head->prev->next = link;
    head->prev = link;
}

/* Leaves the link as an empty list, so removing it twice is harmless. */
static inline void list_remove(struct link *link)
{
    link->prev->next = link->next;
    link->next->prev = link->prev;
    list_init(link);
}

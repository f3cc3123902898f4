/* libarchive, loaded on first use. Its `struct archive` shares a tag with ours, so it goes by
 * `struct la_archive` here: never include <archive.h> directly. */
#pragma once

#include "base/lazy.h"

#include <locale.h>

#define archive la_archive
#include <archive.h>
#include <archive_entry.h>
#undef archive

#define LIBARCHIVE_SYMBOLS(X)                                                                      \
    X(archive_, error_string)                                                                      \
    X(archive_, filter_bytes)                                                                      \
    X(archive_, read_new)                                                                          \
    X(archive_, read_free)                                                                         \
    X(archive_, read_open1)                                                                        \
    X(archive_, read_set_callback_data)                                                            \
    X(archive_, read_set_read_callback)                                                            \
    X(archive_, read_set_seek_callback)                                                            \
    X(archive_, read_set_skip_callback)                                                            \
    X(archive_, read_support_format_7zip)                                                          \
    X(archive_, read_support_format_ar)                                                            \
    X(archive_, read_support_format_cab)                                                           \
    X(archive_, read_support_format_cpio)                                                          \
    X(archive_, read_support_format_rar)                                                           \
    X(archive_, read_support_format_rar5)                                                          \
    X(archive_, read_support_format_xar)                                                           \
    X(archive_, read_next_header)                                                                  \
    X(archive_, read_data_block)                                                                   \
    X(archive_, read_data_skip)                                                                    \
    X(archive_, entry_hardlink)                                                                    \
    X(archive_, entry_mode)                                                                        \
    X(archive_, entry_mtime)                                                                       \
    X(archive_, entry_mtime_nsec)                                                                  \
    X(archive_, entry_pathname)                                                                    \
    X(archive_, entry_size)                                                                        \
    X(archive_, entry_symlink)                                                                     \
    X(archive_, entry_nlink)

LAZY_DECLARE(libarchive, LIBARCHIVE_SYMBOLS);

/* libarchive converts names to the thread's locale, and loses those that do not fit. Until the
 * scope ends, this thread uses a UTF-8 one, whatever the process's is. */
#define LIBARCHIVE_LOCALE                                                                          \
    __attribute__((cleanup(libarchive_leave_locale), unused)) locale_t outer_locale_ =             \
        libarchive_enter_locale()

locale_t libarchive_enter_locale(void);
void libarchive_leave_locale(const locale_t *outer);

/* The manuals and the completions keep up with the option table and the header. */
#include "support/harness.h"

#include "base/options.h"
#include "view/statistics.h"

#define ROOT TESTS_DIR "/../"
#define COMPLETIONS ROOT "packaging/completions/"

static void assert_names(const char *where, const char *text, const char *word)
{
    for (const char *at = text; (at = strstr(at, word)); at++)
        if (!strchr("abcdefghijklmnopqrstuvwxyz-_", at[strlen(word)]))
            return;
    fail_msg("%s does not name %s", where, word);
}

static void the_manuals_name_every_option(void **state)
{
    const char *usage = strstr(read_text(ROOT "docs/usage.md"), "\n## Options");
    const char *page =
        shell("sed 's/\\\\-/-/g' '" ROOT "packaging/man/larder.1' | grep -A1 '^.TP'");
    assert_non_null(usage);
    for (const struct option_spec *spec = option_table; spec->set; spec++) {
        assert_names("usage.md", usage, str("`--%s", spec->name));
        assert_names("larder.1", page, str("--%s", spec->name));
        if (spec->letter) {
            assert_names("usage.md", usage, str("`-%c", spec->letter));
            assert_names("larder.1", page, str(" -%c", spec->letter));
        }
    }
}

static void the_manuals_name_every_call_and_statistic(void **state)
{
    const char *guide = read_text(ROOT "docs/library.md");
    const char *page = read_text(ROOT "packaging/man/liblarder.3");
    char *calls = shell("grep -oE 'larder_[a-z_]+\\(' '" ROOT "include/larder.h' | tr -d '('");
    for (const char *call; (call = strsep(&calls, "\n")) && call[0];) {
        assert_names("library.md", guide, call);
        assert_names("liblarder.3", page, str("\\fB%s", call));
    }
    for (size_t i = 0; statistic_name(i); i++)
        assert_names("usage.md", read_text(ROOT "docs/usage.md"), str("`%s", statistic_name(i)));
}

static void the_header_and_the_guide_compile_in_strict_c(void **state)
{
    shell("{ echo '#include <larder.h>'; echo '#include <stdio.h>';"
          "echo 'void guide(struct larder_file *file) {';"
          "sed -n '/^```c/,/^```/{/^```/!p}' '" ROOT "docs/library.md'; echo '}'; } > guide.c");
    assert_contains(read_text("guide.c"), "larder_unmap");
    shell("cc -std=c99 -pedantic -Wall -Wextra -Werror -fsyntax-only -I '" ROOT "include' guide.c");
}

static void the_man_pages_are_well_formed(void **state)
{
    need_program("mandoc");
    assert_string_equal(shell("mandoc -T lint -W warning '" ROOT "'packaging/man/*.[13] | "
                              "{ grep -v 'date in the future' || true; }"),
                        "");
}

/* Each gives what its shell offers at the end of a line. */
static char *bash_offers(const char *line)
{
    const char *script =
        "source \"$0\"; read -ra COMP_WORDS <<< \"$1\";"
        "COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _larder; printf '%s\\n' \"${COMPREPLY[@]}\"";
    return run_ok("bash", "-c", script, COMPLETIONS "larder.bash", line);
}

static char *fish_offers(const char *line)
{
    need_program("fish");
    return run_ok("fish", "--no-config", "-c", "source $argv[1]; complete -C $argv[2]",
                  COMPLETIONS "larder.fish", line);
}

/* zsh completes only for a person at a terminal. */
static char *zsh_offers(const char *line)
{
    need_program("zsh");
    write_text("setup.zsh", "fpath=('" COMPLETIONS "' $fpath); autoload compinit; compinit -uD\n"
                            "LISTMAX=1000; stty cols 200 rows 200; PS1='ready> '\n");
    const char *script =
        "zmodload zsh/zpty; TERM=vt100 zpty shell zsh -fi; zpty -w shell '. ./setup.zsh';"
        "zpty -r shell seen '*ready> *';"
        "zpty -w shell \"$0\"$'\\t\\C-u''echo fin$((1+1))';"
        "zpty -r shell seen '*fin2*'; zpty -d shell; print -r -- ${seen//$'\\0'}";
    return run_ok("zsh", "-fc", script, line);
}

static void offers_what_the_table_has(void **state)
{
    static const struct {
        const char *line;
        enum option_use use;
    } commands[] = {
        {"larder --", USE_MOUNT},           {"larder cache --", USE_CACHE},
        {"larder status --", USE_STATUS},   {"larder warm --", USE_WARM},
        {"larder unmount --", USE_UNMOUNT},
    };
    char *(*offers)(const char *) = *state;
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const char *offered = offers(commands[i].line);
        for (const struct option_spec *spec = option_table; spec->set; spec++) {
            if (spec->uses & commands[i].use)
                assert_names(commands[i].line, offered, str("--%s", spec->name));
            else if (strstr(offered, str("--%s", spec->name)))
                fail_msg("%s offers %s", commands[i].line, spec->name);
        }
    }
    assert_contains(offers("larder --policy s"), "sieve");
    assert_contains(offers("larder cache v"), "erify");
    assert_contains(offers("larder unm"), "ount");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_manuals_name_every_option),
        TEST(the_manuals_name_every_call_and_statistic),
        TEST(the_header_and_the_guide_compile_in_strict_c),
        TEST(the_man_pages_are_well_formed),
        TEST_WITH("bash_offers_what_the_table_has", offers_what_the_table_has, bash_offers),
        TEST_WITH("fish_offers_what_the_table_has", offers_what_the_table_has, fish_offers),
        TEST_WITH("zsh_offers_what_the_table_has", offers_what_the_table_has, zsh_offers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

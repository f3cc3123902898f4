#include "base/markup.h"

#include "base/cancel.h"
#include "base/lazy.h"

#include <libxml/HTMLparser.h>
#include <pthread.h>

#define XML_SYMBOLS(X)                                                                             \
    X(, htmlCtxtReadIO)                                                                            \
    X(, htmlNewParserCtxt)                                                                         \
    X(, xmlCtxtReadIO)                                                                             \
    X(, xmlFreeParserCtxt)                                                                         \
    X(, xmlInitParser)                                                                             \
    X(, xmlNewParserCtxt)

LAZY_DECLARE(libxml, XML_SYMBOLS);
LAZY_DEFINE(libxml, SONAME_XML, XML_SYMBOLS)

#define QUIET (XML_PARSE_NONET | XML_PARSE_NOERROR | XML_PARSE_NOWARNING)

struct parse {
    const struct markup_reader *reader;
    const struct bytes *page;
    size_t fed;
    struct error *err;
    int result; /* after a failure the parser is not heard, and its input ends */
    size_t length;
    char text[MARKUP_TEXT_MAX + 1];
};

static struct parse *parse_of(void *parser)
{
    return ((xmlParserCtxt *)parser)->_private;
}

static void settle(void *parser, int result)
{
    struct parse *parse = parse_of(parser);
    parse->length = 0;
    if (result)
        parse->result = result;
}

static int feed(void *arg, char *buffer, int room)
{
    struct parse *parse = arg;
    if (!parse->result && cancelled())
        parse->result = fail_cancelled(parse->err);
    size_t length = parse->result ? 0 : min_u64((size_t)room, parse->page->length - parse->fed);
    if (length)
        memcpy(buffer, parse->page->data + parse->fed, length);
    parse->fed += length;
    return (int)length;
}

static void on_start(void *parser, const xmlChar *name, const xmlChar **attributes)
{
    struct parse *parse = parse_of(parser);
    const struct markup_reader *reader = parse->reader;
    const char *href = NULL;
    for (; attributes && *attributes && !href; attributes += 2)
        if (strcmp((const char *)attributes[0], "href") == 0)
            href = (const char *)attributes[1];
    /* Each stray end tag costs the parser a search through all that is open. */
    if (((xmlParserCtxt *)parser)->nameNr > MARKUP_DEPTH_MAX)
        settle(parser, fail_as(parse->err, ERROR_SOURCE, -EIO,
                               "the page nests more than %d elements", MARKUP_DEPTH_MAX));
    bool heard = !parse->result && reader->start;
    settle(parser, heard ? reader->start(reader->arg, (const char *)name, href, parse->err) : 0);
}

static void on_end(void *parser, const xmlChar *name)
{
    struct parse *parse = parse_of(parser);
    const struct markup_reader *reader = parse->reader;
    parse->text[parse->length] = '\0';
    if (!parse->result)
        settle(parser, reader->end(reader->arg, (const char *)name, parse->text, parse->err));
}

static void on_text(void *parser, const xmlChar *text, int length)
{
    struct parse *parse = parse_of(parser);
    size_t kept = min_u64((size_t)length, MARKUP_TEXT_MAX - parse->length);
    memcpy(parse->text + parse->length, text, kept);
    parse->length += kept;
    if (parse->reader->text && !parse->result)
        parse->reader->text(parse->reader->arg, (const char *)text, (size_t)length);
}

static void on_xml_start(void *parser, const xmlChar *name, const xmlChar *prefix,
                         const xmlChar *uri, int namespace_count, const xmlChar **namespaces,
                         int attribute_count, int defaulted, const xmlChar **attributes)
{
    (void)prefix, (void)uri, (void)namespace_count, (void)namespaces;
    (void)defaulted;
    /* Without their prefixes, two names must still differ. */
    const int fields = 5;
    for (int i = 0; i < attribute_count; i++)
        for (int before = 0; attributes[i * fields + 1] && before < attribute_count; before++)
            if (before != i && attributes[before * fields] == attributes[i * fields])
                settle(parser, fail_as(parse_of(parser)->err, ERROR_SOURCE, -EIO,
                                       "the XML gives one attribute twice"));
    on_start(parser, name, NULL);
}

static void on_xml_end(void *parser, const xmlChar *name, const xmlChar *prefix, const xmlChar *uri)
{
    (void)prefix, (void)uri;
    on_end(parser, name);
}

static void on_doctype(void *parser, const xmlChar *name, const xmlChar *public_id,
                       const xmlChar *system_id)
{
    (void)name, (void)public_id, (void)system_id;
    settle(parser, fail_as(parse_of(parser)->err, ERROR_SOURCE, -EIO,
                           "the server's XML has a DOCTYPE, which a listing never needs"));
}

static int parse_page(const struct bytes *page, const struct markup_reader *reader, bool html,
                      struct error *err)
{
    xmlParserCtxt *parser = html ? libxml.htmlNewParserCtxt() : libxml.xmlNewParserCtxt();
    if (!parser)
        return fail_memory(err);
    struct parse parse = {.reader = reader, .page = page, .err = err};
    parser->_private = &parse;
    *parser->sax = (xmlSAXHandler){.characters = on_text, .ignorableWhitespace = on_text};
    if (html) {
        parser->sax->startElement = on_start;
        parser->sax->endElement = on_end;
        libxml.htmlCtxtReadIO(parser, feed, NULL, &parse, NULL, "UTF-8",
                              QUIET | HTML_PARSE_IGNORE_ENC | XML_PARSE_HUGE);
    } else {
        parser->sax->initialized = XML_SAX2_MAGIC;
        parser->sax->startElementNs = on_xml_start;
        parser->sax->endElementNs = on_xml_end;
        parser->sax->internalSubset = on_doctype;
        libxml.xmlCtxtReadIO(parser, feed, NULL, &parse, NULL, NULL, QUIET);
    }
    if (!parse.result && parser->errNo == XML_ERR_NO_MEMORY)
        parse.result = fail_memory(err);
    if (!parse.result && !html && (!parser->wellFormed || !page->length))
        parse.result = fail_as(err, ERROR_SOURCE, -EIO, "the server's XML is cut off or malformed");
    libxml.xmlFreeParserCtxt(parser);
    return parse.result;
}

/* Parses share it. Whoever may shut libxml2 down has it alone. */
static pthread_rwlock_t library_lock = PTHREAD_RWLOCK_INITIALIZER;

static int run(const struct bytes *page, const struct markup_reader *reader, bool html,
               struct error *err)
{
    static pthread_mutex_t start_lock = PTHREAD_MUTEX_INITIALIZER;
    int result = libxml_load(err);
    if (result)
        return result;
    pthread_rwlock_rdlock(&library_lock);
    pthread_mutex_lock(&start_lock);
    libxml.xmlInitParser(); /* does nothing unless it is down */
    pthread_mutex_unlock(&start_lock);
    result = parse_page(page, reader, html, err);
    pthread_rwlock_unlock(&library_lock);
    return result;
}

void markup_suspend(void)
{
    pthread_rwlock_wrlock(&library_lock);
}

void markup_resume(void)
{
    pthread_rwlock_unlock(&library_lock);
}

int markup_read_html(const struct bytes *page, const struct markup_reader *reader,
                     struct error *err)
{
    return run(page, reader, true, err);
}

int markup_read_xml(const struct bytes *page, const struct markup_reader *reader, struct error *err)
{
    return run(page, reader, false, err);
}

//! YAML or JSON text as a tree in which every scalar is still text and knows its line.
//!
//! Deserialising through serde would turn `007` into 7 and keep the last of two equal keys.
//! The limits are enforced while the tree grows, and an alias shares its anchor's nodes.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use granit_parser::{Event, Parser, ScalarStyle, Span, Tag};

use super::limits::{MAX_DEPTH, MAX_JOBS, MAX_TEXT_BYTES, MAX_VALUES};
use super::parse_error::{ParseError, Parsed, fail};
use super::syntax;
use crate::text::cited;

#[derive(Debug, Clone)]
pub(crate) struct Node {
    pub line: usize,
    pub value: Value,
}

#[derive(Debug, Clone)]
pub(crate) enum Value {
    Text {
        text: Rc<str>,
        quoted: bool,
    },
    List(Rc<[Node]>),
    /// Keys are unique. `<<` is still among them.
    Map(Rc<[MapEntry]>),
}

#[derive(Debug, Clone)]
pub(crate) struct MapEntry {
    pub key: Rc<str>,
    pub line: usize,
    pub value: Node,
}

/// How large a subtree is once its aliases are expanded.
#[derive(Clone, Copy, Default)]
struct SubtreeSize {
    values: usize,
    bytes: usize,
    height: usize,
}

/// `None` for a text without values, such as one that has only comments.
pub(crate) fn parse(text: &str) -> Parsed<Option<Node>> {
    let text = syntax::json_as_yaml(text);
    let events = Parser::new_from_str(&text);
    let mut builder =
        TreeBuilder { text: &text, events, anchors: HashMap::new(), total: SubtreeSize::default() };
    let mut root = None;
    loop {
        let (event, span) = builder.next()?;
        match event {
            Event::StreamEnd { .. } => break,
            event if event.is_node() => {
                let (node, _) = builder.node(event, span, 0)?;
                // A stray `---` opens a document with nothing in it.
                if !node.is_blank() && root.replace(node).is_some() {
                    let fault = "a second YAML document starts here, and only one is read";
                    let hint = "join the two, and remove the `---`";
                    return fail(span.start.line(), fault, hint);
                }
            }
            _ => {}
        }
    }
    Ok(root)
}

impl Node {
    /// Whether the value was left out, as in `key:`.
    pub fn is_blank(&self) -> bool {
        matches!(&self.value, Value::Text { text, quoted: false } if text.is_empty())
    }

    /// The items of a list, or else this node alone.
    pub fn one_or_more(&self) -> &[Self] {
        match &self.value {
            Value::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }
}

struct TreeBuilder<'a, Events> {
    text: &'a str,
    events: Events,
    anchors: HashMap<usize, (Node, SubtreeSize)>,
    total: SubtreeSize,
}

impl<'a, Events> TreeBuilder<'a, Events>
where
    Events: Iterator<Item = Result<(Event<'a>, Span), granit_parser::ScanError>>,
{
    fn next(&mut self) -> Parsed<(Event<'a>, Span)> {
        match self.events.next() {
            Some(event) => event.map_err(|error| syntax::explain(&error, self.text)),
            None => fail(1, "the file ends too early", "complete it"),
        }
    }

    /// The node that `event` opens, and its height.
    fn node(&mut self, event: Event<'a>, span: Span, depth: usize) -> Parsed<(Node, usize)> {
        let line = span.start.line();
        if let Some(anchor) = event.alias_id() {
            let (node, size) = self.anchors.get(&anchor).cloned().ok_or_else(|| {
                ParseError::new(line, "this alias stands inside its own anchor", "remove it")
            })?;
            self.count(size, line, depth)?;
            return Ok((node, size.height));
        }
        refuse_tag(event.tag(), line)?;
        let anchor = event.anchor_id();
        let before = self.total;
        let bytes = event.scalar().map_or(0, |(text, _)| text.len());
        self.count(SubtreeSize { values: 1, bytes, height: 0 }, line, depth)?;
        let (value, height) = match event {
            Event::Scalar { value, style, .. } => (self.scalar(value, style, span)?, 0),
            Event::SequenceStart { .. } => {
                let (items, height) = self.children(depth)?;
                (Value::List(items.into()), height)
            }
            _ => {
                let (items, height) = self.children(depth)?;
                (self.map(&items)?, height)
            }
        };
        let node = Node { line, value };
        if let Some(anchor) = anchor {
            let values = self.total.values - before.values;
            let bytes = self.total.bytes - before.bytes;
            self.anchors.insert(anchor, (node.clone(), SubtreeSize { values, bytes, height }));
        }
        Ok((node, height))
    }

    fn scalar(&self, text: Cow<'_, str>, style: ScalarStyle, span: Span) -> Parsed<Value> {
        let quoted = !matches!(style, ScalarStyle::Plain { .. });
        let (Some(range), false) = (span.byte_range(), quoted) else {
            return Ok(Value::Text { text: text.into(), quoted });
        };
        let rest = self.text.get(range.end..).unwrap_or_default();
        syntax::check_comment(&text, rest, span.end.line())?;
        // The parser says `~` for a value that was left out.
        let left_out = text == "~" && self.text.get(range) != Some("~");
        Ok(Value::Text { text: if left_out { "".into() } else { text.into() }, quoted })
    }

    fn children(&mut self, depth: usize) -> Parsed<(Vec<Node>, usize)> {
        let mut items = Vec::new();
        let mut height = 1;
        loop {
            let (event, span) = self.next()?;
            if !event.is_node() {
                return Ok((items, height));
            }
            if items.len() == MAX_JOBS {
                let fault =
                    format!("more than the limit of {MAX_JOBS} jobs or entries in one list");
                return fail(span.start.line(), fault, SPLIT);
            }
            let (item, below) = self.node(event, span, depth + 1)?;
            height = height.max(below + 1);
            items.push(item);
        }
    }

    fn map(&self, items: &[Node]) -> Parsed<Value> {
        let mut seen = HashSet::new();
        let entries = items.as_chunks().0.iter().map(|[key, value]: &[Node; 2]| {
            let Value::Text { text, .. } = &key.value else {
                return fail(key.line, "a key must be plain text", syntax::QUOTE);
            };
            if !seen.insert(text) {
                return Err(duplicate_key(text, key.line));
            }
            Ok(MapEntry { key: text.clone(), line: key.line, value: value.clone() })
        });
        Ok(Value::Map(entries.collect::<Parsed<_>>()?))
    }

    fn count(&mut self, more: SubtreeSize, line: usize, depth: usize) -> Parsed<()> {
        self.total.values += more.values;
        self.total.bytes += more.bytes;
        if depth + more.height > MAX_DEPTH {
            let fault = format!("nested deeper than the limit of {MAX_DEPTH} levels");
            return fail(line, fault, "a workload needs only four; flatten it");
        }
        check_expansion(self.total.values, self.total.bytes, line)
    }
}

const SPLIT: &str = "split the workload into several batches";

pub(super) fn check_expansion(values: usize, bytes: usize, line: usize) -> Parsed<()> {
    if values <= MAX_VALUES && bytes <= MAX_TEXT_BYTES {
        return Ok(());
    }
    let limit = format!("the limit of {MAX_VALUES} values or {} MiB", MAX_TEXT_BYTES >> 20);
    fail(line, format!("aliases, defaults and `foreach` expand past {limit}"), SPLIT)
}

pub(super) fn duplicate_key(key: &str, line: usize) -> ParseError {
    let hint = "remove one of the two; a new job starts with `- `";
    ParseError::new(line, format!("duplicate key {}", cited(key)), hint)
}

/// `! grep -q x file` would lose its `!`, and with it its meaning.
fn refuse_tag(tag: Option<&Tag>, line: usize) -> Parsed<()> {
    let is_core =
        |tag: &Tag| matches!(tag.core_suffix(), Some("str" | "int" | "float" | "map" | "seq"));
    if tag.is_none_or(is_core) {
        return Ok(());
    }
    fail(line, "YAML reads a leading `!` as a tag", syntax::QUOTE)
}

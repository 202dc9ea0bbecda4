//! Typed access to the keys of a YAML map.

use std::collections::HashSet;

use super::parse_error::{Parsed, fail};
use super::syntax::QUOTE_COLON;
use super::yaml::{MapEntry, Node, Value, duplicate_key};
use crate::text::{cited, closest, suggestion};

/// A map whose keys are all known. Capitals and spaces around a key do not matter.
pub(crate) struct Fields<'a>(Vec<(&'static str, &'a MapEntry)>);

impl<'a> Fields<'a> {
    /// `ignored` picks the keys that may stand there without being known.
    pub fn new(node: &'a Node, known: &[&'static str], ignored: fn(&str) -> bool) -> Parsed<Self> {
        let mut fields = Vec::new();
        let all = entries(node, &|key| key.trim().to_lowercase())?;
        for &entry in &all {
            let key = entry.key.trim().to_lowercase();
            match known.iter().find(|name| **name == key) {
                Some(name) => fields.push((*name, entry)),
                None if ignored(&key) => {}
                None => {
                    // `- echo: done` is a map to YAML.
                    let may_be_command = known.contains(&"command") && all.len() == 1;
                    let hint = match closest(&key, known) {
                        None if may_be_command => QUOTE_COLON.to_owned(),
                        _ => suggestion(&key, known),
                    };
                    let fault = format!("unknown key {}", cited(&entry.key));
                    return fail(entry.line, fault, hint);
                }
            }
        }
        Ok(Self(fields))
    }

    pub fn without(&self, keys: &[&str]) -> Self {
        Self(self.0.iter().copied().filter(|(name, _)| !keys.contains(name)).collect())
    }

    /// The value of `key`, unless it is missing, empty or null.
    pub fn get(&self, key: &str) -> Option<&'a Node> {
        self.written(key).filter(|node| match &node.value {
            Value::Text { text, quoted: false } => {
                !matches!(&**text, "~" | "null" | "Null" | "NULL")
            }
            _ => true,
        })
    }

    /// The value of `key` as typed, even if YAML would call that null.
    pub fn written(&self, key: &str) -> Option<&'a Node> {
        let (_, entry) = self.0.iter().find(|(name, _)| *name == key)?;
        Some(&entry.value).filter(|node| !node.is_blank())
    }

    /// Parses the value of `key`. An error from `parse` tells the user how to fix it. Empty text
    /// counts as missing.
    pub fn parse<T>(&self, key: &str, parse: fn(&str) -> Result<T, String>) -> Parsed<Option<T>> {
        let Some(node) = self.get(key) else { return Ok(None) };
        match text(node, key)? {
            text if text.trim().is_empty() => Ok(None),
            text => parse(text).map(Some).or_else(|hint| {
                fail(node.line, format!("{} is not a valid `{key}`", cited(text)), hint)
            }),
        }
    }
}

pub(crate) fn text<'a>(node: &'a Node, what: &str) -> Parsed<&'a str> {
    match &node.value {
        Value::Text { text, .. } => Ok(text),
        Value::List(_) | Value::Map(_) => {
            let fault = format!("{} takes one value, not a list or a map", cited(what));
            fail(node.line, fault, "quote text that holds `: ` or starts with a bracket")
        }
    }
}

/// A map's own entries, then those that `<<` adds. Keys are the same if `identity` says so.
pub(crate) fn entries<'a>(
    node: &'a Node,
    identity: &dyn Fn(&str) -> String,
) -> Parsed<Vec<&'a MapEntry>> {
    let Value::Map(own) = &node.value else {
        return fail(node.line, "expected keys with values", "write `key: value`");
    };
    let (merges, mut all): (Vec<_>, Vec<_>) = own.iter().partition(|entry| &*entry.key == "<<");
    let mut seen = HashSet::new();
    if let Some(entry) = all.iter().find(|entry| !seen.insert(identity(&entry.key))) {
        return Err(duplicate_key(&entry.key, entry.line));
    }
    for merge in merges {
        for base in merge.value.one_or_more() {
            let inherited = entries(base, identity)?;
            all.extend(inherited.into_iter().filter(|entry| seen.insert(identity(&entry.key))));
        }
    }
    Ok(all)
}

//! Sets one key of the configuration file, and keeps its other lines and its comments.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use super::{Config, pools_as_yaml, read};
use crate::error::{Context, Result, refuse};
use crate::settings::{Pool, pool_name};
use crate::text::{cited, printable};
use crate::workload::yaml::{self, Value};

/// An empty `value` removes the key. The file is left as it is unless the result is valid.
pub(crate) fn set(path: &Path, key: &str, value: &str) -> Result<()> {
    let source = printable(&path.to_string_lossy()).into_owned();
    let before = read(path)?.map(|(_, text)| text).unwrap_or_default();
    let after = edited(&source, &before, key, value.trim())?;
    replace(path, &after).or_refuse(|| format!("cannot write {source}"))
}

fn edited(source: &str, before: &str, key: &str, value: &str) -> Result<String> {
    let line = match value {
        "" => String::new(),
        _ if key == "pools" && !value.starts_with('{') => {
            format!("pools: {}\n", pools_with(source, before, value)?)
        }
        _ if key == "pools" || value.chars().all(char::is_alphanumeric) => {
            format!("{key}: {value}\n")
        }
        _ => format!("{key}: {}\n", serde_json::Value::from(value)),
    };
    let alone = Config::parse(source, &line).map_err(|error| error.without_place())?;
    if alone.written.keys().any(|other| *other != key) {
        refuse!("{} is not a valid `{key}`; give one value", cited(value));
    }
    let after = with_line(source, before, key, &line)?;
    Config::parse(source, &after).map_err(|error| error.located(source, &after))?;
    Ok(after)
}

/// The file's pools, with one more that is given as for `--pool`.
fn pools_with(source: &str, contents: &str, pool: &str) -> Result<String> {
    let config = Config::parse(source, contents).map_err(|error| error.located(source, contents));
    let mut pools = config?.pools;
    let parsed =
        pool.split_once('=').ok_or("write a name and its items, as in gpu=[0,1]".to_owned());
    let parsed = parsed.and_then(|(name, items)| Ok((pool_name(name)?, Pool::parse(items)?)));
    pools.extend([parsed.or_refuse(|| format!("{} is not a valid pool", cited(pool)))?]);
    Ok(pools_as_yaml(&pools))
}

/// Puts `line` in the place of the lines of `key`, or else behind the last key.
fn with_line(source: &str, contents: &str, key: &str, line: &str) -> Result<String> {
    let lines: Vec<String> = contents.lines().map(|line| format!("{line}\n")).collect();
    let root = yaml::parse(contents).map_err(|error| error.located(source, contents))?;
    let entries = match root.as_ref().map(|root| &root.value) {
        Some(Value::Map(entries)) => &entries[..],
        _ => &[],
    };
    let begins_line = |entry: &yaml::MapEntry| {
        let line =
            lines.get(entry.line - 1).map_or("", |line| line.trim_start_matches(['"', '\'']));
        line.starts_with(&*entry.key)
    };
    if !entries.iter().all(begins_line) {
        refuse!("{source} can be changed only if each key begins a line; use an editor");
    }
    let own = entries.iter().position(|entry| entry.key.trim().eq_ignore_ascii_case(key));
    let next = own.and_then(|own| entries.get(own + 1));
    let mut end = next.map_or(lines.len(), |next| next.line - 1);
    let is_filler = |line: &str| line.starts_with('#') || ["", "---", "..."].contains(&line.trim());
    while !entries.is_empty() && is_filler(&lines[end - 1]) {
        end -= 1;
    }
    let start = own.map_or(end, |own| entries[own].line - 1);
    Ok(lines[..start].concat() + &with_comments(line, &lines[start..end]) + &lines[end..].concat())
}

/// `line`, with the comments of the lines that it replaces.
fn with_comments(line: &str, replaced: &[String]) -> String {
    if let [only] = replaced
        && let Some((comment, line)) = comment_in(only).zip(line.strip_suffix('\n'))
    {
        return format!("{line}  {comment}");
    }
    replaced.iter().filter_map(|old| comment_in(old)).collect::<String>() + line
}

/// The comment at the end of `line`, with the line's end.
fn comment_in(line: &str) -> Option<&str> {
    let is_comment = |at: &usize| {
        let before = &line[..*at];
        let is_quoted = ['"', '\''].iter().any(|&quote| before.matches(quote).count() % 2 == 1);
        !is_quoted && before.chars().last().is_none_or(char::is_whitespace)
    };
    line.match_indices('#').map(|(at, _)| at).find(is_comment).map(|at| &line[at..])
}

/// Replaces the file in one step. A symbolic link stays, and its target is replaced.
fn replace(path: &Path, contents: &str) -> io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let directory = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(directory)?;
    let mut file = tempfile::NamedTempFile::new_in(directory)?;
    if let Ok(old) = path.metadata() {
        if !old.is_file() || old.permissions().readonly() {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        file.as_file().set_permissions(old.permissions())?;
    }
    file.write_all(contents.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path).map(drop).map_err(|error| error.error)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = "# Mine\npools:\n  db: 3\n\n# The server is shared.\nJobs: 2\n";

    #[test]
    fn a_key_is_replaced_added_or_removed_and_the_comments_stay() {
        let set = |key, value| edited("c", FILE, key, value).unwrap();
        assert_eq!(set("jobs", "auto"), FILE.replace("Jobs: 2", "jobs: auto"));
        assert_eq!(set("memory", "1.5 G"), format!("{FILE}memory: \"1.5 G\"\n"));
        assert_eq!(set("pools", ""), FILE.replace("pools:\n  db: 3\n", ""));
        assert_eq!(
            set("pools", "gpu=[0-1]"),
            FILE.replace("\n  db: 3", " {db: 3, gpu: [\"0\",\"1\"]}")
        );
    }

    #[test]
    fn the_comments_of_a_replaced_key_stay() {
        assert_eq!(edited("c", "jobs: 2 # shared\n", "jobs", "3").unwrap(), "jobs: 3  # shared\n");
        let pools = "pools:\n  # gpu: 2\n  db: ['a #1'] # small\n";
        assert_eq!(
            edited("c", pools, "pools", "{db: 3}").unwrap(),
            "# gpu: 2\n# small\npools: {db: 3}\n"
        );
    }

    #[test]
    fn a_bad_value_can_be_mended_but_not_written() {
        assert_eq!(edited("c", "jobs: many", "jobs", "3").unwrap(), "jobs: 3\n");
        for (contents, key, value, message) in [
            (FILE, "jobs", "many", "`many` is not a valid `jobs`"),
            (FILE, "pools", "{}\ngoal: end", "give one value"),
            (FILE, "policy", "opt", "needs every job's size"),
            ("policy: rr", "goal", "end", "cannot follow a goal"),
            ("{jobs: 2, goal: end}", "jobs", "3", "use an editor"),
        ] {
            let error = edited("c", contents, key, value).unwrap_err().to_string();
            assert!(error.contains(message), "{error}");
        }
    }
}

//! A command with GNU parallel's replacement strings.

use std::collections::HashMap;
use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use super::shell::{Context, Spelling};
use crate::error::{Error, Result, refuse};
use crate::text::{cited, counted, shell_quoted};
use crate::workload::outline::{FILE, Outline};
use crate::workload::{Command, OsText};

type Part = fn(&[u8]) -> &[u8];

/// What may follow a position within the braces, and the part of an argument that it takes.
const PARTS: [(&[u8], Part); 5] = [
    (b"", |path| path),
    (b".", without_extension),
    (b"/", base_name),
    (b"//", folder),
    (b"/.", |path| without_extension(base_name(path))),
];

enum Piece {
    Text(Vec<u8>),
    Number,
    /// Without a context, the arguments are themselves the command.
    Arguments {
        lists: Range<usize>,
        part: Part,
        context: Option<Context>,
    },
}

pub(super) struct Template(Vec<Piece>);

impl Template {
    /// For jobs that have one argument from each of so many `lists`.
    pub fn parse(command: &[u8], lists: usize) -> Result<Self> {
        if matches!(command.trim_ascii(), b"" | b"{}") {
            return Ok(Self(vec![Piece::Arguments {
                lists: 0..lists,
                part: PARTS[0].1,
                context: None,
            }]));
        }
        let (mut pieces, mut text_from) = (Vec::new(), 0);
        for open in (0..command.len()).filter(|&at| command[at] == b'{') {
            let Some(length) = command[open..].iter().position(|&byte| byte == b'}') else { break };
            if let Some(piece) = replacement(command, open..open + length + 1, lists)? {
                pieces.extend([Piece::Text(command[text_from..open].to_vec()), piece]);
                text_from = open + length + 1;
            }
        }
        if pieces.is_empty() {
            return Self::parse(&[command, b" {}"].concat(), lists);
        }
        pieces.push(Piece::Text(command[text_from..].to_vec()));
        Ok(Self(pieces))
    }

    /// That of all its jobs, unless their arguments name the program.
    pub fn kind(&self) -> Option<String> {
        let pieces = self.0.iter().map(|piece| match piece {
            Piece::Text(text) => &text[..],
            Piece::Number => b"1",
            Piece::Arguments { .. } => FILE.as_bytes(),
        });
        let script = OsText::new(OsString::from_vec(pieces.collect::<Vec<_>>().concat()));
        let kind = Outline::new(&Command::Shell(script), Path::new(""), &mut |_| None).kind;
        (!kind.starts_with(FILE)).then_some(kind)
    }

    /// The command of the job with this `number`, from 1.
    pub fn fill(&self, arguments: &[&[u8]], number: usize) -> Result<Filled> {
        let mut filler = Filler::default();
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => filler.text(text),
                Piece::Number => filler.text(number.to_string().as_bytes()),
                Piece::Arguments { lists, part, context: None } => {
                    filler.text(
                        &arguments[lists.clone()]
                            .iter()
                            .map(|it| part(it))
                            .collect::<Vec<_>>()
                            .join(&b' '),
                    );
                }
                Piece::Arguments { lists, part, context: Some(context) } => {
                    for list in lists.clone() {
                        if list > lists.start {
                            filler.text(b" ");
                        }
                        let word = part(arguments[list]);
                        filler.word(word, context).map_err(|place| unquotable(word, place))?;
                    }
                }
            }
        }
        Ok(filler.finish())
    }
}

pub(super) struct Filled {
    /// For people and logs. It can be pasted into a shell.
    pub shown: Vec<u8>,
    /// What runs, if that differs: it first assigns the arguments to variables.
    pub script: Option<Vec<u8>>,
}

#[derive(Default)]
struct Filler {
    assignments: Vec<u8>,
    variables: HashMap<Vec<u8>, String>,
    script: Vec<u8>,
    shown: Vec<u8>,
    /// Some argument has no quoted form at its place.
    shows_variables: bool,
}

impl Filler {
    fn text(&mut self, text: &[u8]) {
        self.script.extend(text);
        self.shown.extend(text);
    }

    fn word(&mut self, word: &[u8], context: &Context) -> Result<(), &'static str> {
        let Spelling::Variable { value, quoted } = context.spell(word)? else {
            self.text(word);
            return Ok(());
        };
        let number = self.variables.len() + 1;
        let variable = self.variables.entry(value).or_insert_with_key(|value| {
            let variable = format!("soonest_{number}");
            self.assignments
                .extend([variable.as_bytes(), b"=", &shell_quoted(value), b"; "].concat());
            variable
        });
        self.script.extend(context.reference(variable).bytes());
        self.shows_variables |= quoted.is_none();
        self.shown.extend(quoted.unwrap_or_default());
        Ok(())
    }

    fn finish(self) -> Filled {
        let script = [self.assignments, self.script].concat();
        if self.variables.is_empty() || self.shows_variables {
            Filled { shown: script, script: None }
        } else {
            Filled { shown: self.shown, script: Some(script) }
        }
    }
}

fn unquotable(argument: &[u8], place: &str) -> Error {
    let argument = cited(&String::from_utf8_lossy(argument));
    Error::Input(format!(
        "{argument} cannot be kept as text {place}; start the command with `export x={{}};` and use \"$x\" there"
    ))
}

/// What the `braces` in a command stand for, if they are a replacement string.
fn replacement(command: &[u8], braces: Range<usize>, lists: usize) -> Result<Option<Piece>> {
    let inside = &command[braces.start + 1..braces.end - 1];
    let written = || cited(&format!("{{{}}}", String::from_utf8_lossy(inside)));
    let (position, rest) = inside
        .split_at(inside.iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b'-')).count());
    let position = match str::from_utf8(position) {
        Ok("") => 0,
        Ok(digits) if let Ok(position) = digits.parse::<i32>() => position,
        _ => return Ok(None),
    };
    if inside == b"#" {
        return Ok(Some(Piece::Number));
    }
    if inside == b"%" || rest.starts_with(b"=") {
        refuse!(
            "GNU parallel's {} is not supported; there are {{}}, {{.}}, {{/}}, {{//}}, {{/.}}, {{#}} and {{1}}",
            written()
        );
    }
    let Some(&(_, part)) = PARTS.iter().find(|(name, _)| *name == rest) else { return Ok(None) };
    let lists = match position.unsigned_abs() as usize {
        0 => 0..lists,
        // The shell's own `${1}` and a pattern's `a{3}` look the same, and must not vanish.
        far if far > lists => refuse!(
            "the command has {}, but there is only {} of arguments",
            written(),
            counted(lists, "list")
        ),
        first if position > 0 => first - 1..first,
        last => lists - last..lists - last + 1,
    };
    let context = Some(Context::new(&command[..braces.start], &command[braces.end..]));
    Ok(Some(Piece::Arguments { lists, part, context }))
}

fn base_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or(path)
}

fn without_extension(path: &[u8]) -> &[u8] {
    let name = base_name(path);
    name.iter()
        .rposition(|&byte| byte == b'.')
        .map_or(path, |dot| &path[..path.len() - name.len() + dot])
}

/// As `dirname` gives it.
fn folder(path: &[u8]) -> &[u8] {
    fn trimmed(path: &[u8]) -> &[u8] {
        &path[..path.iter().rposition(|&byte| byte != b'/').map_or(0, |last| last + 1)]
    }
    let whole = trimmed(path);
    match trimmed(&whole[..whole.len() - base_name(whole).len()]) {
        b"" if path.starts_with(b"/") => b"/",
        b"" => b".",
        folder => folder,
    }
}

//! A command with its files and numbers left out, and what was left out.
//!
//! `xz -9 < a.log > a.xz` has the kind `xz -# < {} > {}`, the values `9` and `a.log`, and the bytes
//! of a.log. Programs and their scripts stay in the kind.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::clues::{LONGEST_VALUE, MAX_VALUES};
use super::variables::{MAX_PATH_BYTES, Variables};
use super::{Command, OsText};
use crate::shell::{PREFIXES, Token, is_sh_family, program_name, split};
use crate::template::Template;
use crate::text::shortened;

/// What stands for a file, as in a template of `each`.
const FILE: &str = "{}";
const MAX_KIND_CHARS: usize = 200;
const INTERPRETERS: &[&str] =
    &["python", "pypy", "perl", "ruby", "node", "Rscript", "julia", "php", "lua", "java"];

pub(super) struct Outline {
    pub kind: String,
    pub values: Vec<String>,
    /// The total size of the inputs that exist, each counted once.
    pub bytes: Option<u64>,
}

/// What the next word is.
#[derive(Clone, Copy, PartialEq, Eq)]
enum WordRole {
    Program,
    /// The first word after an interpreter that is no option.
    Script {
        of_shell: bool,
    },
    /// After a shell's `-c`.
    Code,
    /// After `cd`.
    Folder,
    Argument,
    Output,
}

struct OutlineBuilder<'a> {
    words: Vec<String>,
    values: Vec<String>,
    inputs: Vec<(PathBuf, u64)>,
    folder: PathBuf,
    variables: Variables<'a>,
    bytes: &'a mut dyn FnMut(&Path) -> Option<u64>,
}

/// The kind of all jobs made from `command`. `None` if their arguments name the program.
pub(crate) fn kind_of(command: &Template) -> Option<String> {
    let command = Command::Shell(OsText::from_bytes(command.with_placeholder(FILE)));
    let kind = Outline::new(&command, Path::new(""), Variables::default(), &mut |_| None).kind;
    (!kind.starts_with(FILE)).then_some(kind)
}

impl Outline {
    pub fn new(
        command: &Command,
        folder: &Path,
        variables: Variables<'_>,
        bytes: &mut dyn FnMut(&Path) -> Option<u64>,
    ) -> Self {
        let (words, values, inputs) = Default::default();
        let mut builder =
            OutlineBuilder { words, values, inputs, folder: folder.into(), variables, bytes };
        let tokens = match command {
            Command::Shell(script) => split(script.bytes()),
            Command::Argv(words) => words.iter().map(|it| Token::Word(it.bytes().into())).collect(),
        };
        builder.read(tokens, true);
        let OutlineBuilder { mut words, values, mut inputs, .. } = builder;
        // A command is of one kind however many files it is given.
        words.dedup_by(|a, b| a == b && a == FILE);
        inputs.sort_unstable();
        inputs.dedup();
        let bytes = inputs.iter().map(|(_, bytes)| *bytes).reduce(u64::saturating_add);
        Self { kind: shortened(&words.join(" "), MAX_KIND_CHARS), values, bytes }
    }
}

impl OutlineBuilder<'_> {
    fn read(&mut self, tokens: Vec<Token>, is_outermost: bool) {
        let mut role = WordRole::Program;
        let mut redirected = None;
        for token in tokens {
            match token {
                Token::Separator(text) => {
                    self.words.push(String::from_utf8_lossy(&text).replace('\n', ";"));
                    role = WordRole::Program;
                }
                Token::Redirection(text) => {
                    let writes = text.contains(&b'>');
                    redirected = Some(if writes { WordRole::Output } else { WordRole::Argument });
                    self.keep(&text);
                }
                Token::Word(word) => match redirected.take() {
                    Some(role) => _ = self.word(&word, role),
                    None if role == WordRole::Code && is_outermost => {
                        self.read(split(&word), false);
                        role = WordRole::Argument;
                    }
                    None => role = self.word(&word, role),
                },
            }
        }
    }

    /// Returns the role of the next word.
    fn word(&mut self, word: &[u8], role: WordRole) -> WordRole {
        let text = String::from_utf8_lossy(word);
        match role {
            WordRole::Program if word.contains(&b'=') => {
                self.argument(word);
                self.variables.assign(word);
                return WordRole::Program;
            }
            WordRole::Program => {
                self.keep(word);
                return role_after(&text);
            }
            WordRole::Script { of_shell } if word.starts_with(b"-") => {
                self.keep(word);
                return if of_shell && word.ends_with(b"c") { WordRole::Code } else { role };
            }
            WordRole::Script { .. } => self.without_numbers("", &text),
            WordRole::Folder => {
                let expanded = self.variables.expand(word);
                self.folder.push(OsStr::from_bytes(expanded.as_deref().unwrap_or(word)));
                self.words.push(FILE.to_owned());
            }
            WordRole::Output if text.parse::<u8>().is_ok() => self.keep(word),
            WordRole::Output => self.words.push(FILE.to_owned()),
            WordRole::Argument | WordRole::Code => {
                self.argument(word);
                if let script @ WordRole::Script { .. } = role_after(&text) {
                    return script;
                }
                if matches!(word, b"-o" | b"--out" | b"--output") {
                    return WordRole::Output;
                }
            }
        }
        WordRole::Argument
    }

    fn keep(&mut self, word: &[u8]) {
        self.words.push(String::from_utf8_lossy(word).into_owned());
    }

    /// A file may be the whole word, or follow a `=` as in `--in=FILE`.
    fn argument(&mut self, word: &[u8]) {
        let mut option = &word[..0];
        let mut value = word;
        let mut exists = self.measure(word);
        if !exists && let Some(at) = word.iter().position(|&byte| byte == b'=') {
            (option, value) = word.split_at(at + 1);
            exists = !matches!(option, b"--out=" | b"--output=" | b"of=") && self.measure(value);
        }
        let [option, value] = [option, value].map(String::from_utf8_lossy);
        if exists || looks_like_a_file(&value) {
            self.words.push(format!("{option}{FILE}"));
            self.add_value(&value);
        } else {
            self.without_numbers(&option, &value);
        }
    }

    /// Whether `word` names an input. Its quotes are gone, so a `$` may be part of the file's name.
    fn measure(&mut self, word: &[u8]) -> bool {
        self.measure_file(word)
            || self.variables.expand(word).is_some_and(|it| self.measure_file(&it))
    }

    fn measure_file(&mut self, name: &[u8]) -> bool {
        if name.is_empty() || name.len() > MAX_PATH_BYTES {
            return false;
        }
        let path = self.folder.join(OsStr::from_bytes(name));
        let Some(bytes) = (self.bytes)(&path) else { return false };
        self.inputs.push((path, bytes));
        true
    }

    fn without_numbers(&mut self, prefix: &str, mut rest: &str) {
        let mut word = prefix.to_owned();
        while let Some(start) = rest.find(|c: char| c.is_ascii_digit()) {
            let number = leading_number(&rest[start..]);
            word += &rest[..start];
            word += "#";
            self.add_value(number);
            rest = &rest[start + number.len()..];
        }
        self.words.push(word + rest);
    }

    fn add_value(&mut self, value: &str) {
        if self.values.len() < MAX_VALUES {
            self.values.push(shortened(value, LONGEST_VALUE));
        }
    }
}

fn role_after(program: &str) -> WordRole {
    let name = program_name(program);
    let of_shell = is_sh_family(name.as_bytes());
    match name {
        "cd" => WordRole::Folder,
        _ if PREFIXES.contains(&name) => WordRole::Program,
        _ if of_shell || INTERPRETERS.contains(&name) => WordRole::Script { of_shell },
        _ => WordRole::Argument,
    }
}

/// Judges by the text alone, so it also accepts URLs and files that do not exist yet.
fn looks_like_a_file(text: &str) -> bool {
    let has_extension = text.rsplit_once('.').is_some_and(|(_, extension)| {
        (1..=8).contains(&extension.len()) && extension.chars().all(|c| c.is_ascii_alphanumeric())
    });
    let is_code = text.contains([' ', '\n', '(', ';']);
    let number = text.trim_start_matches(|c: char| c == '-' || c.is_ascii_alphabetic());
    let is_number = number.parse::<f64>().is_ok();
    text.contains(FILE) || ((has_extension || text.contains('/')) && !is_code && !is_number)
}

/// `1.5e-3` of `1.5e-3s`. `text` starts with a digit.
fn leading_number(text: &str) -> &str {
    let may_belong = |byte: &&u8| byte.is_ascii_digit() || b".eE-".contains(byte);
    let longest = text.as_bytes().iter().take_while(may_belong).count().min(32);
    let is_number = |it: &&str| !it.ends_with('.') && it.parse::<f64>().is_ok();
    (1..=longest).rev().map(|length| &text[..length]).find(is_number).unwrap_or(&text[..1])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::workload::{JobOptions, JobSpec};

    fn outline(script: &str) -> Outline {
        let files = [("a.log", 1), ("b", 10), ("my file", 100), ("sub/c", 1000), ("t.py", 7)];
        let mut bytes = |path: &Path| Some(files.iter().find(|it| Path::new(it.0) == path)?.1);
        let options =
            JobOptions { env: [("DIR".into(), "sub".into())].into(), ..JobOptions::default() };
        let job = JobSpec { options: options.into(), ..JobSpec::default() };
        let command = Command::Shell(OsText::new(script));
        Outline::new(&command, Path::new(""), Variables::of(&job), &mut bytes)
    }

    #[test]
    fn files_and_numbers_are_left_out_and_inputs_add_up() {
        for (script, kind, bytes) in [
            ("gzip -9 a.log b", "gzip -# {}", Some(11)),
            ("xz <b >a.log 2>&1", "xz < {} > {} 2>& 1", Some(10)),
            ("./align --in=b -o a.log --rate=0.5", "./align --in={} -o {} --rate=#", Some(10)),
            ("cat 'my file' my\\ file \"b\"|wc -l", "cat {} | wc -l", Some(110)),
            ("python3 -u t.py small 1e-3", "python3 -u t.py small #", None),
            ("nice sha256sum b # a.log", "nice sha256sum {}", Some(10)),
            ("cd sub && N=4 make c", "cd {} && N=# make {}", Some(1000)),
            ("bash -ec 'convert b new.png'", "bash -ec convert {}", Some(10)),
            ("xz $DIR/c", "xz {}", Some(1000)),
            ("xz <\"${DIR}\"/c --in=$DIR/c", "xz < {} --in={}", Some(1000)),
            ("cd $DIR; xz c", "cd {} ; xz {}", Some(1000)),
            ("A=s; B=${A}ub; xz $B/c", "A=s ; B=${A}ub ; xz {}", Some(1000)),
            ("xz ${DIR%b}/c ${NOT_SET_ANYWHERE}b $", "xz {} ${NOT_SET_ANYWHERE}b $", None),
            ("curl -O https://example.com/1", "curl -O {}", None),
        ] {
            let outline = outline(script);
            assert_eq!((outline.kind.as_str(), outline.bytes), (kind, bytes), "{script}");
        }
    }

    #[test]
    fn what_is_left_out_are_the_values() {
        assert_eq!(outline("fit --n=40 -j2 b 0.5 > out").values, ["40", "2", "b", "0.5"]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn any_text_has_an_outline(script in r#"([ab1.é=/'"\\<>&;( #e${}~-]|sh -c |cd )*"#) {
            prop_assert!(outline(&script).values.len() <= MAX_VALUES);
        }
    }
}

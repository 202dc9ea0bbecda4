//! The families of shells, which differ in how they quote and assign.

use super::{is_sh_family, program_name, shell_quoted};

/// Shells that are not of the `sh` family, and that take code after `-c` too.
const OTHER_SHELLS: [&str; 3] = ["csh", "tcsh", "fish"];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ShellFamily {
    #[default]
    Sh,
    Fish,
    /// csh, and any shell that is not known. It gets no variables, since csh parses their values.
    Other,
}

impl ShellFamily {
    pub fn of(program: &[u8]) -> Self {
        match program_name(&String::from_utf8_lossy(program)) {
            _ if is_sh_family(program) => Self::Sh,
            "fish" => Self::Fish,
            _ => Self::Other,
        }
    }

    /// `word` as this shell must read it to get the same bytes back. `None` if that is not known.
    pub fn quoted(self, word: &[u8]) -> Option<Vec<u8>> {
        match self {
            // Within single quotes, fish reads a backslash as an escape.
            Self::Fish => {
                let pieces: Vec<&[u8]> = word.split(|&byte| byte == b'\\').collect();
                Some(shell_quoted(&pieces.join(&br"\\"[..])))
            }
            Self::Other if word.iter().any(|byte| b"\\!\n".contains(byte)) => None,
            Self::Sh | Self::Other => Some(shell_quoted(word)),
        }
    }

    /// The command that sets `variable`, followed by a separator.
    pub fn assignment(self, variable: &str, value: &[u8]) -> Option<Vec<u8>> {
        let start = match self {
            Self::Sh => format!("{variable}="),
            Self::Fish => format!("set -- {variable} "),
            Self::Other => return None,
        };
        Some([start.as_bytes(), &self.quoted(value)?, b"; "].concat())
    }
}

/// Whether `program` is a shell of any family.
pub(crate) fn is_a_shell(program: &[u8]) -> bool {
    is_sh_family(program) || OTHER_SHELLS.contains(&program_name(&String::from_utf8_lossy(program)))
}

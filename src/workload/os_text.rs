//! Text that need not be UTF-8, in a form that JSON can hold.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use serde::{Deserialize, Serialize};

use crate::template::{JOB_SLOT, JOB_SLOT_DIGITS};

/// A path or an argument, which need not be UTF-8. In JSON it is a string, or else its bytes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "JsonForm", into = "JsonForm")]
pub(crate) struct OsText(Box<OsStr>);

impl OsText {
    pub fn new(text: impl Into<OsString>) -> Self {
        Self(text.into().into())
    }

    pub fn bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        Self::new(OsString::from_vec(bytes))
    }

    /// Fills in `{%}` for the job that has this slot.
    pub fn in_slot(&self, job_slot: usize) -> Self {
        Self::from_bytes(self.with_slot(|digits| format!("{job_slot:0digits$}")))
    }

    /// Replaces each job slot by what `slot` makes of its number of digits.
    pub(super) fn with_slot(&self, slot: impl Fn(usize) -> String) -> Vec<u8> {
        let mut pieces = self.bytes().split(|&byte| byte == JOB_SLOT);
        let mut text = pieces.next().unwrap_or_default().to_vec();
        for piece in pieces {
            let (digits, rest) = match piece.split_first() {
                Some((digits, rest)) if JOB_SLOT_DIGITS.contains(digits) => (*digits, rest),
                _ => (1, piece),
            };
            text.extend(slot(digits.into()).bytes().chain(rest.iter().copied()));
        }
        text
    }
}

impl AsRef<OsStr> for OsText {
    fn as_ref(&self) -> &OsStr {
        &self.0
    }
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum JsonForm {
    Text(String),
    Bytes(Vec<u8>),
}

impl From<JsonForm> for OsText {
    fn from(form: JsonForm) -> Self {
        match form {
            JsonForm::Text(text) => Self::new(text),
            JsonForm::Bytes(bytes) => Self::from_bytes(bytes),
        }
    }
}

impl From<OsText> for JsonForm {
    fn from(text: OsText) -> Self {
        let text = text.0.into_os_string().into_string();
        text.map_or_else(|raw| Self::Bytes(raw.into_vec()), Self::Text)
    }
}

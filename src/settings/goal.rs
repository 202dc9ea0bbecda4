//! What `auto` minimises.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::suggestion;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Goal {
    #[default]
    Results,
    End,
}

impl Goal {
    pub fn name(self) -> &'static str {
        match self {
            Self::Results => "results",
            Self::End => "end",
        }
    }
}

impl FromStr for Goal {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let goals = [Self::Results, Self::End];
        let text = text.trim().to_lowercase();
        let found = goals.into_iter().find(|goal| goal.name() == text);
        found.ok_or_else(|| suggestion(&text, &goals.map(Self::name)))
    }
}

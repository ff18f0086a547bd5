//! The few fields of a HAR file that are read. Real exports leave out, or write as null, much
//! that the specification demands, so nearly everything is optional.

use serde::{Deserialize, Deserializer};
use serde_json::Value;

#[derive(Deserialize)]
#[serde(expecting = "an object with a `log`")]
pub struct Har {
    pub log: Log,
}

#[derive(Deserialize)]
#[serde(expecting = "a log with `entries`")]
pub struct Log {
    creator: Option<Creator>,
    pages: Option<Vec<Page>>,
    pub entries: Vec<Entry>,
}

impl Log {
    /// The major version of the Firefox that wrote it, or 0 if it gives none.
    pub fn firefox(&self) -> Option<u32> {
        let Creator { name, version } = self.creator.as_ref()?;
        name.as_ref().filter(|name| name.contains("Firefox") || name.contains("Tor Browser"))?;
        Some(version.as_str().and_then(|it| it.split('.').next()?.parse().ok()).unwrap_or(0))
    }

    /// The pages that WebPageTest loaded again with a warm cache.
    pub fn repeat_views(&self) -> impl Iterator<Item = &str> {
        let pages = self.pages.iter().flatten();
        pages.filter(|page| page.cached.0 == Some(1.0)).filter_map(|page| page.id.as_deref())
    }
}

#[derive(Deserialize)]
struct Creator {
    name: Option<String>,
    #[serde(default)]
    version: Value,
}

#[derive(Deserialize)]
struct Page {
    id: Option<String>,
    #[serde(default, rename = "_cached")]
    cached: Number,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", expecting = "an entry")]
pub struct Entry {
    pub pageref: Option<String>,
    pub started_date_time: Option<String>,
    pub time: Number,
    pub request: Option<Request>,
    pub response: Option<Response>,
    pub timings: Option<Timings>,
    /// Chrome's mark.
    #[serde(rename = "_fromCache")]
    pub from_cache: Value,
    /// Safari's.
    #[serde(rename = "_fetchType")]
    pub fetch_type: Option<String>,
    /// WebPageTest's count of what arrived.
    #[serde(rename = "_bytesIn")]
    pub bytes_in: Number,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Request {
    pub method: Option<String>,
    pub url: Option<String>,
    pub headers: Headers,
    pub body_size: Number,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Response {
    pub status: Number,
    pub headers: Headers,
    pub content: Option<Content>,
    #[serde(rename = "redirectURL")]
    pub redirect_url: Option<String>,
    pub headers_size: Number,
    pub body_size: Number,
    #[serde(rename = "_transferSize")]
    pub transfer_size: Number,
    /// Playwright's and Chrome's words for a request that failed.
    #[serde(rename = "_failureText")]
    pub failure: Value,
    #[serde(rename = "_error")]
    pub error: Value,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Content {
    pub size: Number,
    pub mime_type: Option<String>,
}

/// In milliseconds.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default)]
pub struct Timings {
    pub blocked: Number,
    pub dns: Number,
    pub connect: Number,
    pub ssl: Number,
    pub send: Number,
    pub wait: Number,
    pub receive: Number,
}

#[derive(Default, Deserialize)]
pub struct Headers(Option<Vec<Header>>);

impl Headers {
    pub fn get(&self, name: &str) -> Option<&str> {
        let named = |header: &&Header| header.name.eq_ignore_ascii_case(name);
        self.0.iter().flatten().find(named)?.value.as_str()
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Header {
    name: String,
    value: Value,
}

/// A size or a time, or `None` where it is missing, null or negative.
#[derive(Clone, Copy, Default)]
pub struct Number(pub Option<f64>);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = match Value::deserialize(deserializer)? {
            Value::Null => None,
            Value::Number(number) => number.as_f64(),
            Value::Bool(flag) => Some(f64::from(flag)),
            Value::String(text) if text.is_empty() => None,
            other => match other.as_str().and_then(|text| text.parse().ok()) {
                None => return Err(serde::de::Error::custom("a size or time is not a number")),
                number => number,
            },
        };
        Ok(Self(number.filter(|number| *number >= 0.0)))
    }
}

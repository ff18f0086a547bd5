//! Generated sites of today's weight. A site depends on its number alone.
//!
//! A page names style sheets, scripts and images on several hosts. Style sheets name further
//! images, and scripts further scripts and images, so the browser finds them in up to four rounds.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Every host lies under this name, which RFC 2606 keeps out of the real DNS.
pub const DOMAIN: &str = "bed.test";

pub struct Site {
    number: usize,
    /// The page is the first.
    resources: Vec<Resource>,
}

struct Resource {
    kind: Kind,
    host: String,
    size: usize,
    /// How far an image's size strays from one load to the next, as a share.
    variation: f64,
    /// The resource that names this one.
    parent: Option<usize>,
    depth: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Page,
    Style,
    Script,
    Image,
}

impl Site {
    pub fn generate(number: usize) -> Self {
        let mut chance = ChaCha8Rng::seed_from_u64(number as u64);
        // Steps of the golden ratio spread any number of sites evenly, here on a log scale.
        let place = (number as f64 * 0.618_034).fract();
        let weight = LIGHTEST * (HEAVIEST / LIGHTEST).powf(place);
        let mut hosts = vec![format!("site{number}"), format!("static{number}")];
        let others = chance.random_range(1..=4);
        hosts.extend((0..others).map(|_| format!("third{}", chance.random_range(0..12))));

        let count = |chance: &mut ChaCha8Rng, typical: f64| {
            (typical * (weight / 2e6).sqrt() * chance.random_range(0.6..1.4)).ceil() as usize
        };
        let kinds = [
            (Kind::Page, 1, chance.random_range(1.0..5.0)),
            (Kind::Style, count(&mut chance, 6.0), chance.random_range(2.0..8.0)),
            (Kind::Script, count(&mut chance, 20.0), chance.random_range(15.0..45.0)),
            (Kind::Image, count(&mut chance, 35.0), chance.random_range(30.0..70.0)),
        ];
        let all_shares: f64 = kinds.iter().map(|(_, _, share)| share).sum();
        let mut site = Self { number, resources: Vec::new() };
        for (kind, count, share) in kinds {
            let parts: Vec<f64> =
                (0..count).map(|_| chance.random_range(0.0..3f64).exp()).collect();
            let unit = weight * share / all_shares / parts.iter().sum::<f64>();
            for part in parts {
                site.add(kind, (part * unit) as usize, &hosts, &mut chance);
            }
        }
        site
    }

    fn add(&mut self, kind: Kind, size: usize, hosts: &[String], chance: &mut ChaCha8Rng) {
        let may_name = |other: &Resource| match (other.kind, kind) {
            (Kind::Style | Kind::Script, Kind::Image) => true,
            (Kind::Script, Kind::Script) => other.depth < 2,
            _ => false,
        };
        let others: Vec<usize> =
            (0..self.resources.len()).filter(|&index| may_name(&self.resources[index])).collect();
        let other = others.choose(chance).copied().filter(|_| chance.random_bool(0.45));
        let parent = (kind != Kind::Page).then_some(other.unwrap_or(0));
        let host = parent.map_or(0, |_| chance.random_range(0..hosts.len()));
        self.resources.push(Resource {
            kind,
            host: format!("{}.{DOMAIN}", hosts[host]),
            size,
            // Other parties' images stand for advertisements.
            variation: if host < 2 { 0.05 } else { 0.2 },
            parent,
            depth: parent.map_or(0, |parent| self.resources[parent].depth + 1),
        });
    }

    pub fn url(&self) -> String {
        format!("https://{}/", self.resources[0].host)
    }

    /// A resource's media type and content. `/SITE/INDEX` is its path, and `/` the page's too.
    pub(super) fn content(&self, index: usize) -> Option<(&'static str, Vec<u8>)> {
        let resource = self.resources.get(index)?;
        let children = self.resources.iter().enumerate().filter(|(_, r)| r.parent == Some(index));
        let references = children.map(|(child, Resource { kind, host, .. })| {
            let url = format!("//{host}/{}/{child}", self.number);
            match (resource.kind, kind) {
                (Kind::Page, Kind::Style) => format!("<link rel=stylesheet href={url}>\n"),
                (Kind::Page, Kind::Script) => format!("<script defer src={url}></script>\n"),
                (Kind::Page, _) => format!("<img width=64 height=64 src={url}>\n"),
                (Kind::Style, _) => format!("#box{child} {{ background: url({url}) }}\n"),
                (_, Kind::Script) => format!("add('script', '{url}');\n"),
                _ => format!("add('img', '{url}');\n"),
            }
        });
        let references: String = references.collect();
        let padded = |text: String, end: &str| {
            let padding = resource.size.saturating_sub(text.len() + end.len());
            [text, "x".repeat(padding), end.to_owned()].concat().into_bytes()
        };
        Some(match resource.kind {
            Kind::Page => {
                let boxes = (0..self.resources.len()).map(|n| format!("<p id=box{n}>.</p>"));
                let boxes: String = boxes.collect();
                ("text/html", padded(format!("{HEAD}{references}{boxes}<!--"), "-->"))
            }
            Kind::Style => ("text/css", padded(references + "/*", "*/")),
            Kind::Script => ("text/javascript", padded(references + "/*", "*/")),
            Kind::Image => {
                let scale = 1.0 + resource.variation * rand::random_range(-1.0..1.0);
                ("image/bmp", bitmap((resource.size as f64 * scale) as usize))
            }
        })
    }
}

/// A valid picture of about `size` bytes, since a browser may abandon a broken one.
fn bitmap(size: usize) -> Vec<u8> {
    const WIDTH: u32 = 64;
    let rows = (size as u32 / (3 * WIDTH)).max(1);
    let (header_len, one_plane_of_24_bits) = (54, 24 << 16 | 1);
    let total = header_len + rows * 3 * WIDTH;
    let fields = [total, 0, header_len, 40, WIDTH, rows, one_plane_of_24_bits, 0, 0, 0, 0, 0, 0];
    let mut file = b"BM".to_vec();
    file.extend(fields.into_iter().flat_map(u32::to_le_bytes));
    file.resize(total as usize, 0x80);
    file
}

/// With room for the images' variation, so that every load weighs 0.3 to 5 MB.
const LIGHTEST: f64 = 360e3;
const HEAVIEST: f64 = 4.3e6;
const HEAD: &str = "<!doctype html><meta charset=utf-8><title>A site</title>\
<link rel=icon href=data:,><script>function add(tag, src) { \
document.body.append(Object.assign(document.createElement(tag), {src})) }</script>\n";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn twenty_sites_span_todays_weights_and_have_dependent_resources() {
        let mut weights = Vec::new();
        for site in (0..20).map(Site::generate) {
            let contents = (0..site.resources.len()).map(|index| site.content(index).unwrap().1);
            weights.push(contents.map(|content| content.len()).sum::<usize>());
            let deepest = site.resources.iter().map(|resource| resource.depth).max();
            assert!(deepest >= Some(2) && site.resources.len() > 15, "{}", site.url());
        }
        assert_eq!(Site::generate(0).resources.len(), 1 + 32);
        weights.sort();
        assert!((300_000..400_000).contains(&weights[0]), "{weights:?}");
        assert!((3_500_000..5_000_000).contains(&weights[19]), "{weights:?}");
    }
}

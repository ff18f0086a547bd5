//! What tor and the browser send in a session, with no shaper.

use atamaraw_proto::shaper::{Direction, MILLISECOND, Micros, SECOND};
use atamaraw_research::pages::{
    Access, Circuit, Click, Page, Request, Reuse, Session, Site, Unshaped, synthetic,
};

/// A document, and a script of 100 cells from each of 20 other origins.
fn page() -> Page {
    let script = |origin| Request {
        parent: Some(0),
        origin,
        received: 49_800,
        reuse: Reuse::Mostly,
        ..Request::default()
    };
    Page::new("site", [Request::default()].into_iter().chain((1..=20).map(script)).collect())
}

/// The cells that enter the link upstream, with their times.
fn upstream(session: Session) -> Vec<(Micros, u64)> {
    let mut cells = Vec::new();
    Unshaped::observed(session, Access::default(), |time, direction, count| {
        cells.extend((direction == Direction::Up).then_some((time, count)));
    });
    cells
}

#[test]
fn each_connection_is_pinged_twice_and_then_closed_and_a_silent_link_is_padded() {
    let page = page();
    let cells = upstream(Session::on_one_site(&page, 1, Circuit::TYPICAL, 0));
    let within = |from: u64, until: u64| -> u64 {
        cells
            .iter()
            .filter(|(time, _)| (from * SECOND..until * SECOND).contains(time))
            .map(|it| it.1)
            .sum()
    };
    for (from, echo) in [(58, 21), (116, 21), (170, 42)] {
        assert!((echo..=echo + 3).contains(&within(from, from + 6)), "{from}: {cells:?}");
    }
    assert!((1..=15).contains(&within(10, 55)), "{cells:?}");
}

#[test]
fn a_second_page_of_a_site_uses_its_cache_and_its_connections_unless_they_have_closed() {
    let page = page();
    let second_page = |site, pause| {
        let first = Click { page: &page, site: Site::New(Circuit::TYPICAL), pause };
        let clicks = [first, Click { site, pause: 0, ..first }].into();
        let session = Session { clicks, chatter: None, background: None };
        let [both, alone] = [session, Session::bare(&page, Circuit::TYPICAL)]
            .map(|it| Unshaped::observed(it, Access::default(), |_, _, _| {}));
        (both.cells[1] - alone.cells[1], (both.duration - alone.duration) / (345 * MILLISECOND))
    };
    let (cold, warm) =
        (second_page(Site::New(Circuit::TYPICAL), SECOND), second_page(Site::Same(1), SECOND));
    assert!(cold.0 > 2200 && warm.0 < 400, "{cold:?} {warm:?}");
    assert!(cold.1 >= 7 && warm.1 <= 2, "{cold:?} {warm:?}");
    assert!(second_page(Site::Same(1), 171 * SECOND).1 >= warm.1 + 2);
}

#[test]
fn a_drawn_session_has_three_sites_and_the_pauses_of_people() {
    let pages = synthetic::pages(9, 0);
    let sessions = Session::draw(&Vec::from_iter(&pages), 30, 100 * MILLISECOND, 0);
    let mut pauses = Vec::new();
    for session in &sessions {
        let is_new =
            Vec::from_iter(session.clicks.iter().map(|it| matches!(it.site, Site::New(_))));
        assert!(is_new.len() == 10 && is_new[0] && is_new.iter().filter(|&&it| it).count() == 3);
        pauses.extend(session.clicks.iter().map(|click| click.pause));
    }
    pauses.sort_unstable();
    assert!((8..=12).contains(&(pauses[150] / SECOND)) && pauses[100] <= 5 * SECOND);
}

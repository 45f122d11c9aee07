/** The style sheet that every HTML report embeds. It names only system fonts, so a report needs no other files. */

/** The font of the pages and of the text in their charts. */
export const FONT = 'system-ui, Helvetica, Arial, sans-serif';

/** The CSS for the elements of `markup.ts`, the figures of `svg-chart.ts` and the typeset model of `model-block.ts`. */
export const STYLE = `
body { font: 15px/1.5 ${FONT}; color: #1b1f24; background: #fff; max-width: 1200px; margin: 0 auto; padding: 24px 16px; overflow-wrap: anywhere; }
h1 { font-size: 28px; line-height: 1.2; margin: 0 0 8px; }
h2 { font-size: 20px; margin: 32px 0 10px; padding-bottom: 4px; border-bottom: 1px solid #d5d9de; }
h3 { font-size: 16px; margin: 24px 0 4px; }
p { max-width: 58em; margin: 8px 0; }
pre { font: 13px/1.6 ui-monospace, Menlo, Consolas, monospace; background: #f4f6f8; padding: 10px 12px; margin: 8px 0; border-radius: 4px; white-space: pre-wrap; }
math { font-family: math, 'Cambria Math', 'STIX Two Math', 'Latin Modern Math', 'Noto Sans Math', 'DejaVu Math TeX Gyre', serif; font-size: 17px; padding: 3px 0; }
.model { display: grid; grid-template-columns: auto minmax(0, 1fr); align-items: baseline; gap: 4px 16px; margin: 12px 0; padding: 10px 14px; background: #f4f6f8; border-radius: 4px; overflow-wrap: normal; }
.model dt { color: #57606a; font-size: 13px; }
.model dd, .model div { display: flex; flex-wrap: wrap; align-items: baseline; gap: 2px 36px; max-width: 100%; margin: 0; }
.model dd:first-of-type div { flex-basis: 100%; }
.model span { margin: 0 5px; }
.model span:first-child { margin-left: 0; }
.model div { gap: 0; padding: 0 2px; overflow: auto hidden; }
summary { cursor: pointer; }
footer, .note { color: #57606a; font-size: 13px; }
footer { margin-top: 32px; }
.notice { padding: 8px 12px; border-left: 4px solid; white-space: pre-wrap; }
.notice.pass { border-color: #00795a; background: #e9f6f1; }
.notice.fail { border-color: #b42318; background: #fdeeec; }
.notice.warning { border-color: #b7791f; background: #fdf6e4; }
.grid { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(340px, 100%), 1fr)); gap: 20px 24px; margin: 12px 0; }
figure { margin: 0; max-width: 520px; break-inside: avoid; }
figure > svg { display: block; width: 100%; height: auto; }
figcaption { font-weight: 600; font-size: 14px; }
.legend { display: flex; flex-wrap: wrap; gap: 0 14px; margin-top: 4px; font-size: 12.5px; }
.legend svg { margin-right: 5px; }
.scroll { overflow-x: auto; margin: 12px 0; }
.points .scroll { max-height: 26em; }
.points th { position: sticky; top: 0; background: #fff; box-shadow: 0 1px; white-space: pre; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; border-block: 1.5px solid; overflow-wrap: normal; }
th { border-bottom: 1px solid; vertical-align: bottom; }
th, td { padding: 3px 10px; text-align: right; }
td { white-space: nowrap; }
tbody tr:nth-child(even) { background: #f6f8fa; }
.word { text-align: left; }
td.pass, td.fail, th.verdict { position: sticky; right: 0; background: #fff; }
tbody tr:nth-child(even) :is(.pass, .fail) { background: inherit; }
td.pass { color: #00795a; }
td.fail { color: #b42318; font-weight: 700; }
@media (max-width: 600px) { math { font-size: 14px; } .model { gap: 4px 8px; padding: 8px; } .model dt { font-size: 11px; } table { font-size: 11px; } th, td { padding: 3px; } td.word { white-space: normal; } td.pass, td.fail, th.verdict { box-shadow: -1px 0 #d5d9de; } }
`;

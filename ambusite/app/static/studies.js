// The list of studies.

import {$, all, control} from "./elements.js";
import {Task, connectLinks, pageAddress} from "./server.js";

const [listing, opening] = [new Task($("studies-status")), new Task($("path-status"))];

/** @param {string} page @returns {(message: Message) => void} */
const turnTo = (page) => ({study}) => location.assign(pageAddress(page, study));

listing.run("studies", {}, ({html}) => {
  $("studies").innerHTML = html;
  connectLinks();
  for (const button of all("[data-copy]")) {
    button.onclick = () => listing.running || listing.run("copy_study", {name: button.dataset.copy}, turnTo("set-up"), "Copying");
  }
});
$("new-study").onclick = () => listing.run("new_study", {}, turnTo("set-up"));
$("open-path").onclick = () => opening.run("open_study", {name: control("path").value}, turnTo("workspace"));
$("path").onkeydown = ({key}) => key === "Enter" && $("open-path").click();

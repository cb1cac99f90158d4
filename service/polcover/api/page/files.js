// The files that the user chose or dropped. The service makes a scene of them, as it does of any form.

const isSent = ({ name }) => /\.(tiff?|nc)$/i.test(name) && !name.startsWith(".");

// A folder's name may hold the date or the channel, so it is sent with its files' names.
const withFolders = (file, path) => new File([file], path.split("/").filter(Boolean).slice(1).join("/"));

const promised = (start) => new Promise((resolve, reject) => start(resolve, reject));

async function filesIn(folder) {
  const reader = folder.createReader();
  const files = [];
  for (let entries; (entries = await promised(reader.readEntries.bind(reader))).length; ) {
    for (const entry of entries) {
      if (entry.isDirectory) files.push(...(await filesIn(entry)));
      else if (isSent(entry)) files.push([await promised(entry.file.bind(entry)), entry.fullPath]);
    }
  }
  return files;
}

function orRefused(files) {
  if (files.length) return files;
  throw new Error("The folder holds no GeoTIFF or netCDF. For a folder of matrix planes, use polcover classify.");
}

export const chosenFolder = (files) =>
  orRefused(files.filter(isSent).map((file) => withFolders(file, file.webkitRelativePath)));

export async function dropped({ items, files }) {
  const entries = [...items].map((item) => item.webkitGetAsEntry());
  const loose = [...files].filter((_, index) => !entries[index]?.isDirectory);
  const folders = entries.filter((entry) => entry?.isDirectory);
  if (!folders.length) return loose;
  const inside = (await Promise.all(folders.map(filesIn))).flat();
  const above = entries.length > 1 ? "dropped" : "";
  return orRefused([...loose, ...inside.map(([file, path]) => withFolders(file, above + path))]);
}

<?xml version="1.0" encoding="utf-8"?>
<!-- From Android 12, allowBackup alone no longer stops the transfer to a new phone. -->
<data-extraction-rules>
  <cloud-backup>
    <exclude domain="root"/>
    <exclude domain="sharedpref"/>
  </cloud-backup>
  <device-transfer>
    <exclude domain="root"/>
    <exclude domain="sharedpref"/>
  </device-transfer>
</data-extraction-rules>
